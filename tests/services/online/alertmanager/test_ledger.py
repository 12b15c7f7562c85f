"""What is sent when, on a clock that the test turns."""

import math

from modewatch.core.alarms.messages import revised
from modewatch.online.alertmanager.ledger import Ledger, Pace

WALL = 1767225600.0


def deliver(ledger, now):
    """The asset of each alert that is due, with the seconds that it is to last; 0 for a resolve."""
    sent = []
    for entry in ledger.due(now):
        alert = ledger.alert(entry, WALL + now)
        sent.append((alert.labels.get("asset"), max(alert.ends_at.timestamp() - WALL - now, 0)))
        ledger.confirm(entry, now)
    return sent


def filled(*alarms, **pace):
    ledger = Ledger(Pace(**pace))
    for alarm in alarms:
        ledger.take(alarm)
    return ledger


def test_an_alert_is_renewed_many_times_before_it_would_expire(alarm):
    ledger = filled(alarm()[0])
    assert [deliver(ledger, now) for now in (0, 59, 60)] == [[("pump-1", 900)], [], [("pump-1", 900)]]


def test_a_resolve_waits_for_the_hold_and_no_longer(alarm):
    early, late = alarm("early"), alarm("late")
    ledger = filled(early[0], late[0])
    deliver(ledger, 0)
    ledger.take(early[1])
    assert deliver(ledger, 74) == [("late", 900)]
    assert deliver(ledger, 75) == [("early", 0)]
    ledger.take(late[1])
    assert deliver(ledger, 76) == [("late", 0)]
    assert (ledger.due(math.inf), ledger.next_due()) == ([], math.inf)


def test_the_hold_counts_from_delivery_and_ends_by_itself(alarm):
    ledger = filled(*alarm(), *alarm())
    assert [deliver(ledger, now) for now in (5000, 5074, 5075)] == [[("pump-1", 85)], [], [("pump-1", 0)]]


def test_a_clear_that_comes_during_a_delivery_is_not_lost(alarm):
    raised, cleared = alarm()
    ledger = filled(raised)
    [on_its_way] = ledger.due(0)
    ledger.take(cleared)
    ledger.confirm(on_its_way, 0)
    assert [deliver(ledger, now) for now in (1, 76)] == [[("pump-1", 85)], [("pump-1", 0)]]


def test_a_clear_alone_is_a_resolve(alarm):
    assert deliver(filled(alarm()[1]), 0) == [("pump-1", 0)]


def test_release_stops_renewals_but_still_delivers_what_is_finished(alarm):
    ledger = filled(alarm("moved")[0], *alarm("moved", number=1), alarm("kept")[0])
    ledger.release({"moved"})
    assert deliver(ledger, 0) == [("moved", 85), ("kept", 900)]


def kept_and_merged(ledger):
    entries = ledger.due(math.inf)
    return len(entries), sum(entry.merged for entry in entries)


def test_a_long_outage_keeps_memory_bounded_and_counts_every_alarm(alarm):
    flood = [message for number in range(1000) for message in alarm(number=number, severity="info")]
    ledger = filled(*flood, alarm("up", severity="info")[0], *alarm("grave", severity="critical"), backlog=10)
    assert kept_and_merged(ledger) == (13, 990)
    summaries = [entry.raised.summary for entry in ledger.due(0)]
    assert summaries[0] == "grave leaks."
    assert "up leaks." in summaries
    assert (
        "Alarms of this rule that are only on the alarms topic: 990. The latest: pump-1 leaks." in summaries
    )

    deliver(ledger, 0)
    deliver(ledger, 75)
    assert kept_and_merged(ledger) == (1, 0)
    for message in flood[:20]:
        ledger.take(message)
    assert kept_and_merged(ledger) == (11, 0)


def test_a_suppressed_alarm_never_fires(alarm):
    raised, cleared = alarm(suppressed="out_of_service")
    assert not deliver(filled(raised, cleared), 0)


def test_a_shelved_alert_is_withdrawn_in_words_that_say_so_and_fires_again_afterwards(alarm):
    deliver(ledger := filled(raised := alarm()[0]), 0)
    ledger.take(revised(raised, "shelved", 1))
    assert "it is shelved" in ledger.alert(*ledger.due(1), WALL).annotations["cleared"]
    assert [deliver(ledger, now) for now in (1, 1000)] == [[("pump-1", 0)], []]
    for suppressed, revision in ((None, 2), ("shelved", 3), (None, 4), ("shelved", 3)):
        ledger.take(revised(raised, suppressed, revision))
    assert deliver(ledger, 1001) == [("pump-1", 900)]
