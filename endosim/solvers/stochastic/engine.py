"""The loop over runs, stops and jumps. It can be left and taken up again between any two."""

import math

from endosim.native.function import call_into
from endosim.native.inner import inner
from endosim.native.jit import compiled
from endosim.solvers.stochastic import (
    cubics,
    draws,
    jumps,
    mixed,
    start,
    thinning,
    weights,
    window,
)
from endosim.solvers.stochastic.state import (
    BAD_EVENT,
    ENDLESS,
    NO_BOUND,
    State,
    fail,
)

DONE, PAUSED, FAILED, NEEDS_MEMBERS, NEEDS_LOG = range(5)
_CANDIDATES = 8
"""How many a stride should hold. A longer one has looser bounds."""
_ATTEMPTS = 35
"""After this many, the stride and the window are as short as they can be."""
_PAUSE = 200_000


@compiled
def advance(s: State) -> int:
    """Goes on for a moment, and says why it stopped."""
    effort = 0
    while s.run < len(s.seeds):
        if s.fault:
            return FAILED
        if effort > _PAUSE:
            return PAUSED
        effort -= s.work
        if s.stop < 0:
            effort += s.work
            if not start.begin(s):
                return NEEDS_MEMBERS
        elif s.time >= s.stops[s.stop].time:
            if not _pass_stop(s):
                return NEEDS_LOG
        else:
            for population in range(len(s.counts)):
                if s.counts[population] == s.members.shape[1]:
                    s.needed = s.counts[population] + 1
                    return NEEDS_MEMBERS
            _step(s, s.stops[s.stop].time)
            if s.work >= s.milestone:
                _check_pace(s)
        effort += s.work + 1
        if s.stop == len(s.stops) and not s.fault:
            s.run, s.stop = s.run + 1, -1
    return DONE


@inner
def _pass_stop(s: State) -> bool:
    """Carries out an event or records an output, unless the log has no room for it."""
    stop = s.stops[s.stop]
    for population in range(len(s.counts) if stop.output >= 0 else 0):
        if s.logged[population] + s.counts[population] > s.log.shape[1]:
            return False
    window.close_window(s)
    s.slots[0] = s.time
    window.load_stage(s, 0, 0.0)
    mixed.watch_signs(s, s.time)
    if stop.values >= 0:
        call_into(s.address, stop.values, s.slots, s.values)
        for number in range(stop.accounts):
            amount = s.effects[s.entries[stop.account + number]].amount
            pooled = s.values[number] * s.scale
            if not math.isfinite(pooled):
                fail(s, BAD_EVENT, stop.account, pooled)
            pooled = draws.rounded(s, pooled) if s.discrete[1 + amount] else pooled
            s.flows[stop.account + number] += pooled - s.amounts[amount]
            s.amounts[amount] = pooled
            if pooled < 0 and s.out_negative[s.run, amount] == math.inf:
                s.out_negative[s.run, amount] = math.nan
    if stop.output >= 0:
        _record(s, stop.output)
    s.earliest, s.latest = stop.earliest, stop.latest
    s.stop, s.must_audit = s.stop + 1, 1
    return True


@inner
def _record(s: State, output: int) -> None:
    for amount in range(len(s.amounts)):
        s.out_amounts[s.run, output, amount] = s.amounts[amount]
    for account in range(len(s.flows)):
        s.out_flows[s.run, output, account] = s.flows[account]
    for population in range(len(s.counts)):
        s.out_counts[population, s.run, output] = count = s.counts[population]
        for member in range(count):
            for c in range(s.populations[population].width):
                s.log[population, s.logged[population] + member, c] = s.members[
                    population, member, c
                ]
        s.logged[population] += count


@inner
def _tighten(s: State) -> None:
    """Asks for closer bounds on the weights."""
    s.slack, s.is_stale = max(s.slack / 4, 1e-30), 1
    if s.is_open:
        s.window_length, s.is_spent = min(s.window_length, s.window_end - s.time) / 4, 1


@inner
def _plan(s: State, limit: float) -> float:
    """Finds a stride whose error and bounds will do, and returns its rate of candidates."""
    failures = 0
    while not s.fault:
        s.work += 1
        if s.is_open and (s.is_spent or s.time >= s.window_end):
            window.close_window(s)
        if s.has_windows and not s.is_open:
            window.open_window(s, limit)
        end = s.window_end if s.has_windows else limit
        wanted = length = max(s.stride_length, window.shortest(s))
        if s.is_smooth:
            s.stride_end = end if s.time + 1.05 * wanted >= end else s.time + wanted
            length = s.stride_end - s.time
            excess = mixed.plan_stride(s)
            if s.stride_end < end or excess > 0.5:
                s.stride_length = min(cubics.next_length(length, excess), s.duration / 8)
            if not window.is_accepted(s, excess, length):
                continue
            if s.is_open and window.has_strayed(s):
                s.is_spent = 1
                continue
        else:
            s.stride_end = end
            mixed.set_time(s, s.time)
            mixed.load_booked(s)
            mixed.watch_signs(s, s.time)
            for number in range(len(s.watched)):
                slot = s.watched[number]
                s.box[slot, 0] = s.box[slot, 1] = s.slots[slot]
        if s.has_envelope:
            weights.keep_within_envelope(s)
        total = thinning.total_bound(s)
        if s.must_audit or failures == _ATTEMPTS:
            thinning.audit(s, failures == _ATTEMPTS)
            s.must_audit = 0
        if total == math.inf and failures == _ATTEMPTS:
            # The rates have values, so this is a point such as 0 / 0: step over it, if it ends.
            s.gaps += 1
            if s.gaps > 20 or not s.is_smooth:
                fail(s, NO_BOUND, thinning.unbounded_term(s), total)
            return 0.0
        if total == math.inf:
            failures, s.stride_length = failures + 1, length / 4
            _tighten(s)
        elif s.is_smooth and total * length > 4 * _CANDIDATES and length > 2 * window.shortest(s):
            s.stride_length = max(length / 16, _CANDIDATES / total)
        else:
            s.stride_length = min(s.stride_length, max(_CANDIDATES / total, length / 2))
            s.gaps = 0
            return total
    return 0.0


@inner
def _step(s: State, limit: float) -> None:
    """Goes on to the next jump, or some way towards it."""
    total = _plan(s, limit)
    time, sign, picked = s.time, 0.0, 0
    for _ in range(4 * _CANDIDATES):
        if s.hazard >= total * (s.stride_end - time):
            s.hazard -= total * (s.stride_end - time)
            time = s.stride_end
            break
        time, s.hazard = min(time + s.hazard / total, s.stride_end), draws.exponential(s)
        if s.is_smooth:
            mixed.load(s, s.path, s.stride_end, time)
        picked = thinning.pick_channel(s, total)
        sign = thinning.try_candidate(s, picked, time)
        if sign or s.fault:
            break
        s.rejections, s.surplus, s.work = s.rejections + 1, s.surplus + 1, s.work + 1
    if s.fault:
        return
    if s.is_smooth:
        mixed.end_stride(s, time)
    s.time = time
    if sign:
        jumps.fire(s, s.channels[picked].term, sign)
        s.events, s.window_jumps = s.events + 1, s.window_jumps + 1
        s.surplus, s.is_spent = max(s.surplus - 2, 0), s.is_spent | s.has_live_sums
    elif s.has_envelope:
        # Weighing again must cost less than the rejections that it may save.
        cost = 32
        for population in range(len(s.counts)):
            cost += s.counts[population]
        for number in range(len(s.pavings)):
            cost += 0 if s.pavings[number].is_fixed else 4 * s.box_counts[number]
        if s.surplus > cost:
            _tighten(s)


@inner
def _check_pace(s: State) -> None:
    """Each time that the work has doubled: gives up on a run that would not end in hours."""
    # The rates may change at the next cut, so no trend is taken past it.
    span, left = s.time - s.milestone_time, s.latest - s.time
    s.doublings = s.doublings + 1 if span <= 1.1 * s.milestone_span else 0
    is_exploding = s.work >= 1 << 25 and s.doublings >= 4 and left > 14 * span
    # A burst of jumps may soon be over. Strides that find none, as at a threshold, will not be.
    members = 0
    for population in range(len(s.counts)):
        members += s.counts[population]
    is_idle = s.work >= (1 + members + s.events) << 20
    is_slow = (is_idle or s.work >= 1 << 26) and span <= 3 * s.milestone_span
    is_slow &= left * s.work > (1e9 if is_idle else 5e11) * span
    if is_exploding or is_slow:
        fail(s, ENDLESS, -1, float(s.work))
    s.milestone, s.milestone_time, s.milestone_span = 2 * s.work, s.time, span
