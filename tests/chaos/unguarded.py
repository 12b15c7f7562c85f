"""`modewatch` with one safeguard taken out, to show that the fault run notices: SAFEGUARD ARGUMENTS..."""

import sys

SAFEGUARDS = {
    "confirmed-sends": "A failed send is ignored, as Faust does by itself.",
    "owner-keys": "All owners of an asset save it under one key, so the last write wins.",
}


def _ignore_failed_sends():
    from modewatch.online.worker.outbox import Outbox

    Outbox._on_failure = lambda outbox, lane, error: None


def _share_one_key():
    from modewatch.online.worker import recovery
    from modewatch.online.worker.processing.roster import Roster

    restore = Roster.restore

    def restore_and_delete_nothing(roster, shard, changelog):
        restore(roster, shard, changelog)
        shard.inherited.clear()

    recovery.new_owner = lambda generation: "all"
    Roster.restore = restore_and_delete_nothing


if __name__ == "__main__":
    from modewatch.cli.main import main

    {"confirmed-sends": _ignore_failed_sends, "owner-keys": _share_one_key}[sys.argv.pop(1)]()
    main()
