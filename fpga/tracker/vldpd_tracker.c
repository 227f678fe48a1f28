/* The tracker of vldpd: taking captures, deciding what to do with each, and committing. */
#include "vldpd_internal.h"

#define IDENTITY_WORD 0x56445044u
#define LARGEST_PEAK 3u /* the capture's mode */
#define DONE 2u
#define IDLE_LEVEL 2u
#define NOISIEST 1e-2f   /* of the signal's power: feedback with more noise is at fault */
#define SQUASHED 0.9f    /* the loop's gain at the peaks. A drift of 0.9 dB leaves more, even into a hard limiter */
#define MENDED 0.92f     /* to be reached after that. It scatters by 0.01, so the verdict would else go to and fro */
#define TRUSTED 0.25f    /* of the amplifier's distortion: what one capture may change, so that it cannot do harm */
#define SETTLED 0.5f     /* of the estimate's own variance: a smaller change is not worth a commit */
#define MISJUDGED 0.1f   /* of a step's power: the model of the amplifier's slope is good to about a third */
#define MOST_DRIVE 1.06f /* 0.25 dB, as a ratio of powers */
#define OVERSHOOT 1.05f  /* of the ceiling */
#define ATTEMPTS 5       /* at a set that keeps within both */
#define FAILURES 3       /* in a row, after which a set that does harm is given up */
#define FULL_POWER 0.67f /* of the limit: a capture that peaks lower has not seen the top of the curve */
#define HORIZON 100.0f   /* captures for which a drift is expected to keep its pace */

#define EACH_COORDINATE(at, core) \
    for (at = (core)->coordinates; at < (core)->coordinates + (core)->direction_count; at++)

static uint32_t get(const struct vldpd_tracker *tracker, uint32_t offset)
{
    return tracker->bus.read(tracker->bus.context, offset);
}

static void put(const struct vldpd_tracker *tracker, uint32_t offset, uint32_t word)
{
    tracker->bus.write(tracker->bus.context, offset, word);
}

static uint32_t coefficient(int index) { return VLDPD_COEFFICIENTS_OFFSET + 4u * (uint32_t)index; }

static float rail(uint32_t half) { return ((float)((half & 0xFFFFu) ^ 0x8000u) - 32768.0f) / 32768.0f; }

static void read_capture(const struct vldpd_tracker *tracker)
{
    struct vldpd_capture *capture = tracker->core->capture;
    uint32_t n, word;
    for (n = 0; n < VLDPD_SAMPLES; n++) {
        put(tracker, VLDPD_CAPTURE_INDEX_OFFSET, n);
        word = get(tracker, VLDPD_CAPTURE_SIGNAL_OFFSET);
        capture->signal[n] = c_of(rail(word), rail(word >> 16));
        word = get(tracker, VLDPD_CAPTURE_FEEDBACK_OFFSET);
        capture->feedback[n] = c_of(rail(word), rail(word >> 16));
    }
}

/* Puts `words` in force. After a failure the old set still runs. */
static int commit(struct vldpd_tracker *tracker, const int32_t *words)
{
    const struct vldpd_description *core = tracker->core;
    int k;
    for (k = core->first_word; k < core->words; k++) put(tracker, coefficient(k), (uint32_t)words[k]);
    for (k = core->first_word; k < core->words; k++)
        if (get(tracker, coefficient(k)) != (uint32_t)words[k]) return 0;
    put(tracker, VLDPD_COMMIT_OFFSET, 1);
    put(tracker, VLDPD_BYPASS_OFFSET, 0);
    tracker->bypassed = 0;
    return 1;
}

static int stage(const struct vldpd_description *core, enum vldpd_set which)
{
    int k;
    vldpd_clear_set(core);
    for (k = 0; k < core->direction_count; k++)
        vldpd_move_set(core, k, which == VLDPD_BEST_SET ? core->coordinates[k].best : core->coordinates[k].proposed);
    return vldpd_stage_words(core);
}

/* Makes the words in `base`, which are in force, the origin, and forgets what was learnt. */
static void start_from_base(struct vldpd_tracker *tracker)
{
    const struct vldpd_description *core = tracker->core;
    struct vldpd_coordinate *at;
    int k;
    vldpd_sample_words(core, core->base, core->origin);
    EACH_COORDINATE(at, core) at->current = at->best = at->estimate = at->variance = 0;
    tracker->from_design = 1;
    for (k = core->first_word; k < core->words; k++) tracker->from_design &= core->base[k] == core->designed[k];
    tracker->failures = tracker->limited = tracker->drifting = tracker->checked = 0;
    tracker->state = VLDPD_TRACKING;
}

static enum vldpd_reason take_designed(struct vldpd_tracker *tracker)
{
    const struct vldpd_description *core = tracker->core;
    const enum vldpd_reason reason = tracker->bypassed ? VLDPD_UPDATED : VLDPD_DESIGNED;
    int k;
    if (!commit(tracker, core->designed)) return VLDPD_BUS_FAULT;
    for (k = 0; k < core->words; k++) core->base[k] = core->designed[k];
    start_from_base(tracker);
    tracker->updates += reason == VLDPD_UPDATED;
    return reason;
}

static enum vldpd_reason take_bypass(struct vldpd_tracker *tracker)
{
    int k;
    put(tracker, VLDPD_BYPASS_OFFSET, 1);
    for (k = 0; k < tracker->core->words; k++) tracker->core->base[k] = 0;
    start_from_base(tracker);
    tracker->bypassed = 1;
    return VLDPD_BYPASSED;
}

static int runs_designed(const struct vldpd_tracker *tracker)
{
    const struct vldpd_coordinate *at;
    int same = tracker->from_design;
    EACH_COORDINATE(at, tracker->core) same &= at->current == 0;
    return same;
}

static enum vldpd_reason roll_back(struct vldpd_tracker *tracker)
{
    struct vldpd_coordinate *at;
    if (!stage(tracker->core, VLDPD_BEST_SET) || !commit(tracker, tracker->core->staged)) return VLDPD_BUS_FAULT;
    EACH_COORDINATE(at, tracker->core) at->current = at->estimate = at->best;
    tracker->limited = 0;
    tracker->state = VLDPD_TRACKING;
    tracker->rollbacks++;
    return VLDPD_ROLLED_BACK;
}

/* Whether the ideal set lies beyond doubt past `share` of the way to another. */
static int is_better(const struct vldpd_description *core, enum vldpd_set other, float share)
{
    const struct vldpd_verdict verdict = vldpd_compare(core, other);
    return verdict.place - verdict.margin > share;
}

/* Whether another set would remove most of the error. After so large a change the slopes are rough, hence the range.
 * They are too steep for an amplifier that has gone into compression. */
static int is_cure(const struct vldpd_description *core, enum vldpd_set other, int squashed)
{
    const struct vldpd_verdict verdict = vldpd_compare(core, other);
    return verdict.explained > 0.5f && verdict.place > (squashed ? 0.3f : 0.6f) && verdict.place < 1.67f;
}

/* Whether the amplifier is back in its designed state. Its slopes would then be that set's, and not those of the set
 * in force, by which the way back can look short, or hardly show at all. */
static int is_as_designed(const struct vldpd_description *core)
{
    struct vldpd_verdict verdict;
    vldpd_find_slopes(core, VLDPD_DESIGNED_SET);
    verdict = vldpd_compare(core, VLDPD_DESIGNED_SET);
    vldpd_find_slopes(core, VLDPD_CURRENT_SET);
    return verdict.place - verdict.margin > 0.6f && verdict.place < 1.67f;
}

/* Either the best set so far fits this very capture better, or the leakage has grown by what the update could cause.
 * The second needs no model of the amplifier. */
static int made_worse(const struct vldpd_tracker *tracker, float leakage)
{
    const float peak = tracker->core->capture->peak;
    const int alike = peak < 1.15f * tracker->checked_peak && tracker->checked_peak < 1.15f * peak;
    const struct vldpd_verdict best = vldpd_compare(tracker->core, VLDPD_BEST_SET);
    /* Far past the best set, it is the amplifier that has moved, and going back would only waste the capture. */
    return (best.place - best.margin > 0.65f && best.place < 2.5f) ||
           (alike && leakage > 2 * tracker->leakage && leakage - tracker->leakage < 16 * tracker->change);
}

struct drive {
    float energy, peak;
    cfloat highest; /* the sample that has the peak, */
    int place;      /* and where it is */
};

static struct drive drive_of(const struct vldpd_description *core, enum vldpd_set which)
{
    const struct vldpd_capture *capture = core->capture;
    struct drive drive = {0, 0, {0, 0}, 0};
    int n;
    vldpd_clear_set(core);
    vldpd_add_set(core, which, 1);
    vldpd_correct(core);
    for (n = capture->first; n < capture->stop; n++) {
        const cfloat output = c_add(capture->signal[n], capture->scratch[n]);
        drive.energy += c_power(output);
        if (c_power(output) > c_power(drive.highest)) drive.highest = output, drive.place = n;
    }
    drive.peak = vldpd_root(c_power(drive.highest));
    return drive;
}

static void scale_signal(struct vldpd_capture *capture, float scale)
{
    int n;
    for (n = 0; n < VLDPD_SAMPLES; n++) {
        capture->signal[n] = c_scale(capture->signal[n], scale);
        capture->size[n] *= scale;
    }
}

/* Lowers the proposed set's highest output sample to `size`, by the change that the estimate can best afford. */
static void lower_peak(const struct vldpd_description *core, struct drive drive, float size)
{
    struct vldpd_coordinate *at;
    float reach = 1e-30f;
    int n;
    for (n = 0; n < VLDPD_SAMPLES; n++) core->capture->scratch[n] = c_of(0, 0);
    core->capture->scratch[drive.place] = c_scale(drive.highest, 1 / drive.peak);
    vldpd_correlate(core);
    EACH_COORDINATE(at, core) {
        at->gradient = vldpd_along(core, (int)(at - core->coordinates));
        reach += at->variance * at->gradient * at->gradient;
    }
    EACH_COORDINATE(at, core) at->proposed -= at->variance * at->gradient * (drive.peak - size) / reach;
}

static int differs(float energy, float other, float ratio)
{
    return !(energy <= ratio * other && other <= ratio * energy);
}

/* Mends the proposed set until its mean drive is the designed set's, and its peak is within the ceiling or no higher
 * than that set's. They are judged on the capture's signal, brought to the design's peak. */
static enum vldpd_reason hold_drive(const struct vldpd_tracker *tracker)
{
    const struct vldpd_description *core = tracker->core;
    const float scale = core->peak / core->capture->peak;
    struct vldpd_coordinate *at;
    struct drive usual, next;
    enum vldpd_reason reason = VLDPD_TOO_FAR;
    float highest;
    int attempt;
    scale_signal(core->capture, scale);
    usual = drive_of(core, VLDPD_DESIGNED_SET);
    highest = most(OVERSHOOT * core->ceiling, usual.peak);
    if (!tracker->from_design) { /* A set of the user's may have a gain of its own. */
        next = drive_of(core, VLDPD_ORIGIN_SET);
        if (differs(next.energy, usual.energy, MOST_DRIVE)) usual = next;
    }
    for (attempt = 0; attempt < ATTEMPTS && reason != VLDPD_WAITING; attempt++) {
        next = drive_of(core, VLDPD_PROPOSED_SET);
        if (differs(next.energy, usual.energy, MOST_DRIVE)) {
            reason = VLDPD_TOO_FAR;
            EACH_COORDINATE(at, core) at->proposed = (at->proposed + at->current) / 2;
        } else if (next.peak > highest) {
            reason = VLDPD_OVERDRIVEN;
            lower_peak(core, next, highest / vldpd_root(OVERSHOOT));
        } else {
            reason = VLDPD_WAITING;
        }
    }
    scale_signal(core->capture, 1 / scale);
    return reason;
}

static enum vldpd_reason update(struct vldpd_tracker *tracker)
{
    const struct vldpd_description *core = tracker->core;
    const float trusted = TRUSTED * core->distortion;
    struct vldpd_coordinate *at;
    float distance = 0, from_origin = 0, uncertainty = 0, share = tracker->step;
    enum vldpd_reason reason;
    int limited;
    vldpd_estimate(tracker);
    EACH_COORDINATE(at, core) {
        distance += (at->estimate - at->current) * (at->estimate - at->current);
        uncertainty += at->variance;
        from_origin += at->estimate * at->estimate;
    }
    /* A second capture that asks for as much as the first is believed. So is one in which the set already does harm. */
    limited = distance > trusted && from_origin > trusted;
    if (limited && !tracker->limited && !is_better(core, VLDPD_BYPASS_SET, 0.5f))
        share *= vldpd_root(trusted / distance);
    tracker->limited = 0;
    if (distance <= SETTLED * uncertainty) return VLDPD_SETTLED;
    EACH_COORDINATE(at, core) at->proposed = at->estimate;
    reason = stage(core, VLDPD_PROPOSED_SET) ? VLDPD_WAITING : VLDPD_DOES_NOT_FIT;
    EACH_COORDINATE(at, core) at->proposed = at->current + share * (at->estimate - at->current);
    if (reason == VLDPD_WAITING) reason = hold_drive(tracker);
    if (reason == VLDPD_WAITING && !stage(core, VLDPD_PROPOSED_SET)) reason = VLDPD_DOES_NOT_FIT;
    if (reason == VLDPD_WAITING) reason = commit(tracker, core->staged) ? VLDPD_UPDATED : VLDPD_BUS_FAULT;
    if (reason != VLDPD_UPDATED) {
        EACH_COORDINATE(at, core) at->estimate = at->current;
        return reason;
    }
    tracker->change = 0;
    EACH_COORDINATE(at, core) {
        const float step = at->proposed - at->current, rest = at->estimate - at->proposed;
        tracker->change += step * step;
        at->variance += rest * rest + MISJUDGED * step * step;
        at->current = at->estimate = at->proposed;
    }
    tracker->limited = limited;
    tracker->checked_peak = core->capture->peak;
    tracker->state = VLDPD_CHECKING;
    tracker->updates++;
    return reason;
}

static int is_at_full_power(const struct vldpd_description *core)
{
    return core->capture->peak > FULL_POWER * core->limit;
}

/* After a capture that could be used. The set in force is judged against the best so far and the designed one. */
static enum vldpd_reason decide(struct vldpd_tracker *tracker, struct vldpd_errors errors, int squashed)
{
    const float leakage = errors.leakage;
    const struct vldpd_description *core = tracker->core;
    const int checking = tracker->state == VLDPD_CHECKING;
    /* What was learnt of the whole curve is not given up for a capture that shows only its foot. */
    const int may_return = !runs_designed(tracker) && is_at_full_power(core);
    struct vldpd_coordinate *at;
    /* Whatever the tracker took over must first beat the designed set. */
    if (!tracker->checked && !tracker->from_design && is_better(core, VLDPD_DESIGNED_SET, 0.5f))
        return take_designed(tracker);
    if (squashed || leakage > 2 * tracker->leakage) {
        if (checking && is_cure(core, VLDPD_BEST_SET, squashed)) return roll_back(tracker);
        if (may_return && is_cure(core, VLDPD_DESIGNED_SET, squashed)) return take_designed(tracker);
    }
    if (leakage > 2 * least(tracker->leakage, errors.floor) && may_return && is_as_designed(core))
        return take_designed(tracker);
    if (squashed && (tracker->checked || tracker->from_design)) return VLDPD_OVERDRIVEN;
    if (checking && made_worse(tracker, leakage)) return roll_back(tracker);
    if (checking) tracker->failures = 0;
    EACH_COORDINATE(at, core) at->best = at->current;
    tracker->checked = 1;
    tracker->state = VLDPD_TRACKING;
    return update(tracker);
}

static enum vldpd_reason use_capture(struct vldpd_tracker *tracker)
{
    const struct vldpd_description *core = tracker->core;
    enum vldpd_reason reason = vldpd_align(tracker);
    struct vldpd_errors errors;
    int squashed;
    if (reason == VLDPD_UNRELATED && tracker->state != VLDPD_CHECKING) tracker->state = VLDPD_SEARCHING;
    if (reason != VLDPD_WAITING) return reason;
    squashed = vldpd_peak_gain(core) < (tracker->squashed ? MENDED : SQUASHED);
    errors = vldpd_weigh(core);
    if (!(errors.floor < NOISIEST)) return VLDPD_WEAK;
    reason = decide(tracker, errors, squashed);
    tracker->squashed = squashed && reason == VLDPD_OVERDRIVEN;
    tracker->error = errors.whole;
    tracker->leakage = errors.leakage;
    if (reason == VLDPD_UPDATED || reason == VLDPD_SETTLED || reason == VLDPD_DESIGNED || squashed) return reason;
    if (tracker->failures < FAILURES) tracker->failures++;
    if (tracker->failures < FAILURES || tracker->bypassed || reason == VLDPD_ROLLED_BACK) return reason;
    if (!runs_designed(tracker) && is_better(core, VLDPD_DESIGNED_SET, 0.5f) &&
        take_designed(tracker) == VLDPD_DESIGNED)
        return VLDPD_DESIGNED;
    return is_better(core, VLDPD_BYPASS_SET, 0.5f) ? take_bypass(tracker) : reason;
}

/* The fall of the distance from the designed set with each capture, if it has been steady or growing of late. Else 0.
 * After a jump of the amplifier the fall is sudden, and dies away. */
static float homeward_pace(const struct vldpd_tracker *tracker)
{
    float paces[3], fastest = 0; /* over three captures each, the newest first */
    int k;
    for (k = 0; k < 3; k++) {
        paces[k] = (tracker->distances[3 * k + 3] - tracker->distances[3 * k]) /
                   most((float)(tracker->times[3 * k] - tracker->times[3 * k + 3]), 1);
        fastest = most(fastest, paces[k]);
    }
    /* A drift that has just turned home was not yet falling at first, but it gathers speed. */
    if (!((paces[2] > 0 || paces[0] > paces[1]) && 4 * least(paces[0], paces[1]) > fastest)) return 0;
    return tracker->distances[0] < HORIZON * fastest ? fastest : 0;
}

/* A set that was following the amplifier back to its designed state would soon be worse than the designed set, if it
 * stood still through a fault. So while the captures show nothing it keeps its pace, as far as that set. */
static void coast(struct vldpd_tracker *tracker, enum vldpd_reason reason)
{
    const struct vldpd_description *core = tracker->core;
    const int used = reason == VLDPD_UPDATED || reason == VLDPD_SETTLED || reason == VLDPD_ROLLED_BACK ||
                     reason == VLDPD_DESIGNED;
    const float pace = homeward_pace(tracker);
    struct vldpd_coordinate *at;
    float distance = 0, kept;
    int k;
    tracker->captures++;
    EACH_COORDINATE(at, core) distance += at->current * at->current;
    distance = tracker->from_design ? vldpd_root(distance) : 0;
    if (used && is_at_full_power(core)) {
        for (k = 9; k > 0; k--) {
            tracker->times[k] = tracker->times[k - 1];
            tracker->distances[k] = tracker->distances[k - 1];
        }
        tracker->times[0] = tracker->captures;
        tracker->distances[0] = distance;
        return;
    }
    if (!(pace > 0 && distance > 0) || (used && reason != VLDPD_SETTLED) || reason == VLDPD_BUS_FAULT) return;
    if ((float)(tracker->captures - tracker->times[0]) > HORIZON) return;
    kept = most(1 - pace / distance, 0);
    EACH_COORDINATE(at, core) at->proposed = kept * at->current;
    if (!stage(core, VLDPD_PROPOSED_SET) || !commit(tracker, core->staged)) return;
    EACH_COORDINATE(at, core) {
        at->variance += (at->current - at->proposed) * (at->current - at->proposed);
        at->current = at->proposed;
        at->estimate *= kept;
        at->best *= kept;
    }
}

enum vldpd_reason vldpd_tracker_start(
    struct vldpd_tracker *tracker, const struct vldpd_description *core, struct vldpd_bus bus)
{
    int k;
    tracker->window = UINT32_C(1) << 16;
    tracker->patience = 1000;
    tracker->step = 1;
    tracker->narrowest = 0.5f;
    tracker->core = core;
    tracker->bus = bus;
    tracker->updates = tracker->rollbacks = tracker->waited = tracker->loop_delay = 0;
    tracker->armed = tracker->checked = tracker->squashed = 0;
    tracker->delay = tracker->error = tracker->change = tracker->checked_peak = tracker->leakage = 0;
    for (tracker->captures = 0, k = 0; k < 10; k++) tracker->times[k] = 0, tracker->distances[k] = 0;
    tracker->state = VLDPD_STOPPED;
    if (get(tracker, VLDPD_IDENTITY_OFFSET) != IDENTITY_WORD ||
        get(tracker, VLDPD_STRUCTURE_LOW_OFFSET) != core->structure_low ||
        get(tracker, VLDPD_STRUCTURE_HIGH_OFFSET) != core->structure_high)
        return tracker->reason = VLDPD_WRONG_CORE;
    put(tracker, VLDPD_WINDOW_OFFSET, tracker->window); /* which only a core with a capture buffer keeps */
    if (get(tracker, VLDPD_WINDOW_OFFSET) != tracker->window) return tracker->reason = VLDPD_WRONG_CORE;
    vldpd_sample_words(core, core->designed, core->as_designed);
    tracker->bypassed = get(tracker, VLDPD_BYPASS_OFFSET) != 0;
    for (k = core->first_word; k < core->words; k++)
        core->base[k] = tracker->bypassed ? 0 : (int32_t)get(tracker, coefficient(k));
    start_from_base(tracker);
    tracker->state = VLDPD_SEARCHING;
    return tracker->reason = VLDPD_WAITING;
}

enum vldpd_reason vldpd_tracker_step(struct vldpd_tracker *tracker)
{
    if (tracker->state == VLDPD_STOPPED) return VLDPD_WRONG_CORE;
    if (!tracker->armed) {
        /* Until the delay is known, skipping the signal's idle time could skip the feedback's bursts. */
        put(tracker, VLDPD_IDLE_LEVEL_OFFSET,
            tracker->state == VLDPD_SEARCHING && tracker->reason != VLDPD_ALIGNED ? 0 : IDLE_LEVEL);
        put(tracker, VLDPD_LOOP_DELAY_OFFSET, tracker->loop_delay);
        put(tracker, VLDPD_WINDOW_OFFSET, tracker->window);
        put(tracker, VLDPD_CAPTURE_OFFSET, LARGEST_PEAK);
        tracker->armed = 1;
        tracker->waited = 0;
        return VLDPD_WAITING;
    }
    if (get(tracker, VLDPD_CAPTURE_OFFSET) != DONE) {
        if (++tracker->waited < tracker->patience) return VLDPD_WAITING;
        tracker->reason = VLDPD_SILENT;
    } else {
        read_capture(tracker);
        tracker->reason = use_capture(tracker);
    }
    tracker->armed = 0;
    coast(tracker, tracker->reason);
    return tracker->reason;
}

int vldpd_tracker_checked_words(const struct vldpd_tracker *tracker, int32_t *words)
{
    const struct vldpd_description *core = tracker->core;
    int k;
    if (!tracker->checked || tracker->bypassed || !stage(core, VLDPD_BEST_SET)) return 0;
    for (k = 0; k < core->words; k++)
        words[k] = k < core->first_word ? (int32_t)get(tracker, coefficient(k)) : core->staged[k];
    return 1;
}

const char *vldpd_reason_text(enum vldpd_reason reason)
{
    switch (reason) {
    case VLDPD_WAITING: return "waiting";
    case VLDPD_ALIGNED: return "aligned";
    case VLDPD_UPDATED: return "updated";
    case VLDPD_SETTLED: return "settled";
    case VLDPD_SILENT: return "silent";
    case VLDPD_WEAK: return "weak";
    case VLDPD_CLIPPED: return "clipped";
    case VLDPD_UNRELATED: return "unrelated";
    case VLDPD_DOES_NOT_FIT: return "does not fit";
    case VLDPD_TOO_FAR: return "too far";
    case VLDPD_ROLLED_BACK: return "rolled back";
    case VLDPD_DESIGNED: return "back to the designed set";
    case VLDPD_BYPASSED: return "bypassed";
    case VLDPD_BUS_FAULT: return "bus fault";
    case VLDPD_FREQUENCY_OFFSET: return "frequency offset";
    case VLDPD_SWAPPED: return "I and Q swapped";
    case VLDPD_OVERDRIVEN: return "overdriven";
    case VLDPD_NARROW: return "narrow signal";
    case VLDPD_WRONG_CORE: break;
    }
    return "wrong core";
}
