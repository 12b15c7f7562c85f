"""The SQL of the dashboard on the history, for PostgreSQL."""

_FROM, _TO = "$__unixEpochFrom()", "$__unixEpochTo()"
_ASSET = "asset = ${asset:sqlstring}"
_RAISED = f"raised_at >= {_FROM} AND raised_at < {_TO} AND severity <> 'info'"
_VERDICT = """(SELECT verdict FROM actions WHERE actions.alarm_id = alarms.alarm_id AND type = 'judge'
    ORDER BY time DESC LIMIT 1)"""

# Each change of mode, with the outages laid over the stays. The last row has no mode.
_CHANGES = f"""WITH spans AS (
  SELECT started, ended, mode FROM stays WHERE {_ASSET} AND ended > {_FROM}
  UNION ALL SELECT since, last_time, mode FROM assets WHERE {_ASSET}
  UNION ALL SELECT first_time, coalesce(first_switch, last_time), coalesce(first_mode, '(undecided)')
    FROM assets WHERE {_ASSET}
), lapses AS (
  SELECT started, coalesce(ended, extract(epoch FROM now())) AS ended FROM unwatched
  WHERE {_ASSET} AND (ended IS NULL OR ended > {_FROM})
), edges AS (
  SELECT greatest(started, {_FROM}) AS at, mode FROM spans WHERE ended > greatest(started, {_FROM})
  UNION SELECT greatest(started, {_FROM}), '(not watched)' FROM lapses
  UNION SELECT ended, (SELECT min(mode) FROM spans WHERE started <= lapses.ended AND ended > lapses.ended)
    FROM lapses
  UNION SELECT last_time, NULL FROM assets WHERE {_ASSET} AND last_time > {_FROM}
), changes AS (
  SELECT DISTINCT at,
    CASE WHEN EXISTS (SELECT FROM lapses WHERE started <= at AND at < ended) THEN '(not watched)'
      ELSE mode END AS mode
  FROM edges WHERE at < {_TO}
)"""

ASSETS = "SELECT asset FROM assets ORDER BY 1"

TIMELINE = f"""{_CHANGES}
SELECT to_timestamp(at) AS time, mode FROM changes ORDER BY at"""

HOURS = f"""{_CHANGES}
SELECT mode, sum(seconds) / 3600 AS hours
FROM (SELECT mode, lead(at, 1, {_TO}) OVER (ORDER BY at) - at AS seconds FROM changes) AS pieces
WHERE mode IS NOT NULL GROUP BY mode ORDER BY mode"""

LEVELS = f"""SELECT to_timestamp(hour * 3600 + 1800) AS time, channel || ' in ' || mode AS metric,
  total / readings AS mean
FROM levels WHERE {_ASSET} AND (hour + 1) * 3600 > {_FROM} AND hour * 3600 < {_TO} ORDER BY 1"""

ALARMS_BY_HOUR = f"""SELECT to_timestamp(floor(raised_at / 3600) * 3600) AS time, severity AS metric,
  count(*) AS alarms
FROM alarms WHERE {_RAISED} GROUP BY 1, 2 ORDER BY 1"""

WORST = f"""SELECT asset, rule, count(*) AS alarms, count(*) FILTER (WHERE NOT {_VERDICT}) AS "marked false"
FROM alarms WHERE {_RAISED} GROUP BY asset, rule ORDER BY 3 DESC, 1, 2 LIMIT 10"""

ACTIONS = f"""SELECT to_timestamp(time) AS "when", user_name AS who, asset, type AS what, comment
FROM actions WHERE time >= {_FROM} AND time < {_TO} ORDER BY 1 DESC LIMIT 500"""


def alarms(*, of_asset: bool) -> str:
    return f"""SELECT to_timestamp(raised_at) AS raised, to_timestamp(cleared_at) AS cleared, asset,
  severity, summary, suppressed, {_VERDICT}::text AS verdict, alarm_id
FROM alarms WHERE {_RAISED}{f" AND {_ASSET}" * of_asset} ORDER BY raised_at DESC LIMIT 500"""
