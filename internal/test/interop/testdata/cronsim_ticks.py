"""Answers each line "ZONE SECONDS QUESTION EXPRESSION" with a tick from cronsim.

The question is "after" or "before" for cronsim's own search, and "walk-after" or
"walk-before" to ask it about each minute in turn. The answer is in Unix seconds,
or "none" if cronsim refuses the expression, finds no tick or does not return.
"""

import itertools
import signal
import sys
from datetime import datetime
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError

DAY = 24 * 60 * 60


def give_up(*_):
    raise TimeoutError


def search(expression, zone, seconds, reverse=False):
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.5)
    try:
        ticks = CronSim(expression, datetime.fromtimestamp(seconds, zone), reverse)
        return int(next(ticks).timestamp())
    except (CronSimError, StopIteration, TimeoutError):
        return None
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def walk(expression, zone, seconds, reverse):
    """Finds the nearest minute that cronsim calls a tick when it starts a second before."""
    step = -60 if reverse else 60
    first = (seconds - 1) // 60 * 60 if reverse else seconds // 60 * 60 + 60
    for minute in itertools.islice(itertools.count(first, step), 2 * DAY // 60):
        if search(expression, zone, minute - 1) == minute:
            return minute
    # The rest of the way starts well clear of the clock change.
    return search(expression, zone, minute, reverse)


signal.signal(signal.SIGVTALRM, give_up)
for line in sys.stdin:
    zone_name, start, question, cron_expression = line.split(maxsplit=3)
    find = walk if question.startswith("walk") else search
    tick = find(cron_expression, ZoneInfo(zone_name), int(start), question.endswith("before"))
    print(tick or "none", flush=True)
