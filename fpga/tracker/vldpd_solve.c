/* The tracker of vldpd: the estimate of the ideal set, by an extended Kalman filter with a diagonal covariance.
 *
 * A change d of the set along the directions would change the capture's error e by
 *
 *     A d = filter(without nuisances(amplifier's slope * columns * d)).
 *
 * The filter turns the signal's own channel down. What a receiver does wrong beside the nuisance terms, such as an echo
 * or a step of its gain, lies in that channel, and distortion shows outside it too. Each capture solves
 *
 *     (A'A + noise / variance) d = A'e + (noise / variance) (estimate - current)
 *
 * by conjugate gradients, so no matrix is kept. The variance grows between captures by as much drift as they show.
 */
#include "vldpd_internal.h"

#define DEEPER 0.9f     /* a deeper filter is taken if it leaves this share of the error or less */
#define OUTLYING 5.0f   /* times the median block's error: a block with more counts for that much less */
/* The share of a saturated peak's error that counts. It trades EVM for ACLR: 0 gives a hard limiter, and 1 costs some
 * 6 dB of EVM. A third keeps about the design's own balance on the random transmitters that saturate. */
#define ROUNDING (1.0f / 3)
#define SIGMAS 3.0f     /* of a verdict's margin */
#define MEMORY 30.0f    /* captures over which a steady amplifier is averaged */
#define DESIGN_WORTH 8.0f /* captures that the set which the tracker starts from counts as */
/* What a drift must add to twice the log likelihood, to be believed; and while one is under way. */
#define ONSET 12.0f
#define ONGOING 3.0f
/* At most, to size a drift and then to finish. Each is about a tenth of an update's work. */
#define ROUGH_ITERATIONS 4
#define ITERATIONS 6

/* Within 0.01. */
static float logarithm(float value)
{
    union { float number; uint32_t bits; } parts;
    float exponent;
    parts.number = value;
    exponent = (float)(parts.bits >> 23) - 127;
    parts.bits = (parts.bits & 0x7FFFFFu) | 0x3F800000u;
    return 0.6931f * (exponent + (parts.number - 1) * (1 + 0.3466f * (2 - parts.number)));
}

/* From the amplifier's input to its output, or the transpose. */
static void amplify(const struct vldpd_description *core, cfloat *wave, int transposed)
{
    const struct vldpd_capture *capture = core->capture;
    int n;
    for (n = capture->first - VLDPD_ORDER; n < capture->stop; n++) {
        const struct vldpd_slope *slope = vldpd_slope_at(core, n);
        const cfloat phase = capture->size[n] > 0 ? c_scale(capture->signal[n], 1 / capture->size[n]) : c_of(1, 0);
        cfloat change = c_dot(phase, wave[n]);
        if (transposed) {
            change.re = slope->radial * (change.re - slope->turn * change.im);
            change = c_dot(slope->inverse_gain, change);
        } else {
            change = c_mul(slope->inverse_gain, change);
            change.re *= slope->radial;
            change.im -= slope->turn * change.re;
        }
        wave[n] = c_mul(phase, change);
    }
}

/* Levinson's recursion for the filter that whitens noise plus the signal, where that is `depth` times as dense.
 * Gives its gain for white noise. */
static float design_filter(struct vldpd_capture *capture, float depth)
{
    const double level = (double)depth * capture->bandwidth;
    double taps[VLDPD_ORDER + 1], left = 1 + level, reflection, low;
    float noise_gain = 0;
    int order, k;
    for (taps[0] = 1, order = 1; order <= VLDPD_ORDER; order++) {
        for (reflection = taps[order] = 0, k = 0; k < order; k++)
            reflection -= taps[k] * level * capture->correlation[order - k] / left;
        for (k = 0; 2 * k <= order; k++) {
            low = taps[k];
            taps[k] += reflection * taps[order - k];
            if (2 * k < order) taps[order - k] += reflection * low;
        }
        left *= 1 - reflection * reflection;
    }
    for (k = 0; k <= VLDPD_ORDER; k++) {
        capture->taps[k] = (float)taps[k] / vldpd_root((float)left);
        noise_gain += capture->taps[k] * capture->taps[k];
    }
    return noise_gain;
}

/* In place or not. Gives the mean power in the blocks that are used. */
static float filter(const struct vldpd_capture *capture, const cfloat *from, cfloat *to)
{
    float energy = 0;
    int n, k;
    for (n = capture->stop - 1; n >= capture->first; n--) {
        cfloat total = c_of(0, 0);
        for (k = 0; k <= VLDPD_ORDER; k++) total = c_add(total, c_scale(from[n - k], capture->taps[k]));
        to[n] = total;
        if (capture->used[n / VLDPD_BLOCK]) energy += c_power(total);
    }
    return energy / capture->rows;
}

/* A times `set`, into the scratch buffer. */
static void respond(const struct vldpd_description *core)
{
    struct vldpd_capture *capture = core->capture;
    vldpd_correct(core);
    amplify(core, capture->scratch, 0);
    vldpd_remove_nuisances(capture, capture->scratch, 0);
    filter(capture, capture->scratch, capture->scratch);
}

/* A' times the weighted `error`, which may be the scratch buffer, into `set`. */
static void trace_back(const struct vldpd_description *core, const cfloat *error)
{
    struct vldpd_capture *capture = core->capture;
    cfloat *wave = capture->scratch;
    int n, k;
    for (n = capture->first - VLDPD_ORDER; n < capture->stop + VLDPD_ORDER; n++)
        wave[n] = capture->used[n / VLDPD_BLOCK] ? c_scale(error[n], capture->weight[n / VLDPD_BLOCK]) : c_of(0, 0);
    for (n = capture->first - VLDPD_ORDER; n < capture->stop; n++) {
        cfloat total = c_of(0, 0);
        for (k = 0; k <= VLDPD_ORDER; k++) total = c_add(total, c_scale(wave[n + k], capture->taps[k]));
        wave[n] = total;
    }
    vldpd_remove_nuisances(capture, wave, 1);
    amplify(core, wave, 1);
    vldpd_correlate(core);
}

/* Past its saturation an amplifier would be driven harder with every update. So a peak's error counts only as far as
 * an input within the ceiling could mend it. A design rounds off the peaks that it cannot get through, so that less of
 * their error leaks. Some of that error still counts, or the tracker would cut them flat again.
 * The scratch buffer holds the core's output. */
static void forgive_peaks(const struct vldpd_description *core)
{
    struct vldpd_capture *capture = core->capture;
    int n;
    for (n = capture->first - VLDPD_ORDER; n < capture->stop; n++) {
        const struct vldpd_slope *slope = vldpd_slope_at(core, n);
        float room, excess;
        if (2 * c_power(capture->scratch[n]) < core->ceiling * core->ceiling || !(capture->size[n] > 0)) continue;
        room = most(core->ceiling - vldpd_root(c_power(capture->scratch[n])), 0);
        room *= slope->radial * vldpd_root(c_power(slope->inverse_gain));
        excess = most(c_dot(capture->signal[n], capture->feedback[n]).re / capture->size[n] - room, 0);
        if (capture->size[n] > core->saturation) excess *= 1 - ROUNDING;
        capture->feedback[n] = c_sub(capture->feedback[n], c_scale(capture->signal[n], excess / capture->size[n]));
    }
}

static float median(const struct vldpd_capture *capture, const float *powers)
{
    float found = 1e30f;
    int j, k, below;
    for (j = 0; j < VLDPD_BLOCKS; j++) {
        for (below = k = 0; k < VLDPD_BLOCKS; k++) below += capture->used[k] && powers[k] <= powers[j];
        if (capture->used[j] && (float)(2 * below * VLDPD_BLOCK) >= capture->rows) found = least(found, powers[j]);
    }
    return found;
}

/* Each direction's share of A'A, and the noise on it, from the magnitudes that the capture holds. So a direction that
 * the capture does not excite learns nothing from it. Gives the median block's error. */
static float weigh_blocks(const struct vldpd_description *core, int depth)
{
    struct vldpd_capture *capture = core->capture;
    float powers[VLDPD_BLOCKS], counts[VLDPD_LEVELS], noises[VLDPD_LEVELS], usual;
    int n, k, level;
    for (k = 0; k < VLDPD_BLOCKS; k++) powers[k] = 1e-14f;
    for (n = capture->first; n < capture->stop; n++)
        powers[n / VLDPD_BLOCK] += c_power(capture->feedback[n]) / VLDPD_BLOCK;
    usual = median(capture, powers);
    for (k = 0; k < VLDPD_BLOCKS; k++)
        capture->weight[k] = capture->used[k] ? least(OUTLYING * usual / powers[k], 1) : 0;
    for (level = 0; level < VLDPD_LEVELS; level++) counts[level] = noises[level] = 0;
    for (n = capture->first; n < capture->stop; n++) {
        const float weight = capture->weight[n / VLDPD_BLOCK];
        level = vldpd_range_of(core, n, VLDPD_LEVELS);
        counts[level] += weight;
        noises[level] += weight * weight * powers[n / VLDPD_BLOCK] / 2;
    }
    for (k = 0; k < core->direction_count; k++) {
        const struct vldpd_direction *direction = core->directions + k;
        float energy = 1e-20f, noise = 1e-20f * usual;
        for (level = 0; level < VLDPD_LEVELS; level++) {
            energy += counts[level] * direction->levels[level];
            noise += noises[level] * direction->levels[level];
        }
        core->coordinates[k].noise = noise / energy;
        core->coordinates[k].energy = energy * direction->depths[depth];
    }
    return capture->usual = usual;
}

struct vldpd_errors vldpd_weigh(const struct vldpd_description *core)
{
    static const float depths[VLDPD_DEPTHS] = {10, 100, 1000};
    struct vldpd_capture *capture = core->capture;
    const float power = capture->energy / capture->rows;
    struct vldpd_errors errors = {0, 0, 0};
    float noise_gain, left;
    int n, depth;
    for (n = capture->first; n < capture->stop; n++)
        if (capture->used[n / VLDPD_BLOCK]) errors.whole += c_power(capture->feedback[n]) / capture->energy;
    vldpd_find_slopes(core, VLDPD_CURRENT_SET);
    forgive_peaks(core);
    for (depth = 0; depth < VLDPD_DEPTHS; depth++) {
        noise_gain = design_filter(capture, depths[depth]);
        left = filter(capture, capture->feedback, capture->scratch) / (noise_gain * power);
        if (depth && left > DEEPER * errors.leakage) break;
        errors.leakage = left;
    }
    noise_gain = design_filter(capture, depths[--depth]);
    filter(capture, capture->feedback, capture->feedback);
    errors.floor = weigh_blocks(core, depth) / (noise_gain * power);
    return errors;
}

struct vldpd_verdict vldpd_compare(const struct vldpd_description *core, enum vldpd_set other)
{
    const struct vldpd_capture *capture = core->capture;
    struct vldpd_verdict verdict;
    float along = 0, length = 1e-12f, whole = 1e-12f, variance = 0;
    int start, n;
    vldpd_clear_set(core);
    vldpd_add_set(core, other, 1);
    vldpd_add_set(core, VLDPD_CURRENT_SET, -1);
    respond(core);
    for (start = capture->first; start < capture->stop; start += VLDPD_BLOCK) {
        const float weight = capture->weight[start / VLDPD_BLOCK];
        float energy = 0, error = 0;
        for (n = start; n < start + VLDPD_BLOCK; n++) {
            along += weight * c_dot(capture->scratch[n], capture->feedback[n]).re;
            energy += weight * c_power(capture->scratch[n]);
            error += weight * c_power(capture->feedback[n]);
        }
        length += energy;
        whole += error;
        variance += energy * error / (2 * VLDPD_BLOCK);
    }
    verdict.place = along / length;
    verdict.margin = SIGMAS * vldpd_root(variance) / length;
    verdict.explained = verdict.place * along / whole;
    return verdict;
}

/* Variances along the first direction. Most of a drift is in the `main` few, such as a change of the drive. The `rest`
 * has a size of its own, or a large drift would undo what is known of all the others. If that is `unusual`, it falls
 * more slowly from the likely directions to the unlikely. */
struct drift {
    float main, rest;
    int unusual;
};

static float drift_along(const struct vldpd_direction *direction, struct drift drift)
{
    const float square = direction->spread * direction->spread;
    return drift.main * square * square + drift.rest * (drift.unusual ? direction->spread : square);
}

/* Minus twice the log likelihood of the capture. */
static float surprise(const struct vldpd_description *core, struct drift drift)
{
    float total = 0;
    int k;
    for (k = 0; k < core->direction_count; k++) {
        const struct vldpd_coordinate *at = core->coordinates + k;
        const float innovation = at->step + at->gradient / at->energy - (at->estimate - at->current);
        const float variance = at->noise / at->energy + at->variance + drift_along(core->directions + k, drift);
        total += logarithm(variance) + innovation * innovation / variance;
    }
    return total;
}

/* The variance that one capture leaves along a direction. */
static float of_one_capture(const struct vldpd_description *core)
{
    return core->capture->usual / (2 * core->power * core->capture->rows);
}

/* Sets the priors for the drift that explains the capture best, if that does better than none by `margin`, and gives
 * whether it does. The gradient is the capture's alone before this, and has the priors' part after it. */
static int allow_drift(const struct vldpd_description *core, float margin)
{
    const float faintest = of_one_capture(core) / 2;
    struct drift drift, chosen = {0, 0, 0};
    float best = surprise(core, chosen) - margin, found;
    int k;
    for (drift.unusual = 0; drift.unusual < 2; drift.unusual++)
        for (drift.main = 0.1f; drift.main > faintest; drift.main /= 3)
            for (drift.rest = drift.main; drift.rest > faintest; drift.rest /= 3)
                if ((found = surprise(core, drift)) < best) best = found, chosen = drift;
    for (k = 0; k < core->direction_count; k++) {
        struct vldpd_coordinate *at = core->coordinates + k;
        at->prior = at->noise / (at->variance + drift_along(core->directions + k, chosen));
        at->gradient += at->prior * (at->estimate - at->current - at->step);
    }
    return chosen.main > 0;
}

/* Conjugate gradients from the step so far, with the diagonal as the preconditioner. */
static void solve(const struct vldpd_description *core, int iterations)
{
    struct vldpd_coordinate *const first = core->coordinates, *const end = first + core->direction_count, *at;
    float before = 0, left, curvature;
    int round;
    for (round = 0; round < iterations; round++, before = left) {
        for (left = 0, at = first; at < end; at++) left += at->gradient * at->gradient / (at->energy + at->prior);
        if (!(left > core->capture->usual / 4)) return; /* half of the noise on one direction */
        vldpd_clear_set(core);
        for (at = first; at < end; at++) {
            at->search = at->gradient / (at->energy + at->prior) + (round ? left / before * at->search : 0);
            vldpd_move_set(core, (int)(at - first), at->search);
        }
        respond(core);
        trace_back(core, core->capture->scratch);
        for (curvature = 0, at = first; at < end; at++) {
            at->product = vldpd_along(core, (int)(at - first)) + at->prior * at->search;
            curvature += at->search * at->product;
        }
        if (!(curvature > 0)) return;
        for (at = first; at < end; at++) {
            at->step += left / curvature * at->search;
            at->gradient -= left / curvature * at->product;
        }
    }
}

void vldpd_estimate(struct vldpd_tracker *tracker)
{
    const struct vldpd_description *core = tracker->core;
    struct vldpd_coordinate *const first = core->coordinates, *const end = first + core->direction_count, *at;
    trace_back(core, core->capture->feedback);
    for (at = first; at < end; at++) {
        at->gradient = vldpd_along(core, (int)(at - first));
        at->step = 0;
        at->variance += of_one_capture(core) / (at->variance > 0 ? MEMORY * MEMORY : DESIGN_WORTH);
    }
    tracker->drifting = allow_drift(core, tracker->drifting ? ONGOING : ONSET);
    if (tracker->drifting) {
        /* On one capture the directions are not quite orthogonal, so a large drift along one shows along them all.
         * It is sized again once a rough step has taken that out. */
        solve(core, ROUGH_ITERATIONS);
        for (at = first; at < end; at++) at->gradient -= at->prior * (at->estimate - at->current - at->step);
        allow_drift(core, 0);
    }
    solve(core, ITERATIONS);
    for (at = first; at < end; at++) {
        /* Where the prior prevails, the diagonal is near enough to finish what the iterations left. */
        if (at->prior > 4 * at->energy) at->step += at->gradient / (at->energy + at->prior);
        at->estimate = at->current + at->step;
        at->variance = at->noise / (at->energy + at->prior);
    }
}
