/* The tracker of vldpd: judging a capture, and taking out of its feedback what the receiver put in. */
#include "vldpd_internal.h"

#define QUIETEST_PEAK 0.05f     /* of the limit */
#define WEAKEST_FEEDBACK 1e-6f  /* in power, of full scale */
#define STEADIEST 0.25f         /* of the design signal's swing: a tone or FM shows only one point of a curve */
#define PILED_UP 6              /* samples at the extreme, which only a clipper gives */
#define CORRELATED 1024         /* samples, to find the delay */
#define NEAR 24                 /* samples either way in which the delay is sought first */
#define RELATED 0.5f            /* coherence */
#define HALF_TAPS 12            /* of the interpolator */
#define EDGE (NEAR + HALF_TAPS)
#define SPANS 16                /* of a capture, whose phases are compared */
#define MOST_TURN 0.1f          /* radians in a capture: up to here the nuisance terms take a frequency offset out */
#define TOP 0.85f               /* of the peak: the samples that show whether the peaks get through */
#define STEP_BLOCKS 4           /* on each side of a step of the gain, which are compared */
#define LEAST_STEP 9e-4f        /* squared: 0.25 dB or 1.7 degrees. The filter turns a smaller one down far enough */
#define STEP_STANDS_OUT 8.0f    /* times the mean squared change of the gain, with no steps */
#define MOST_STEPS 4

/* Also keeps the signal's bandwidth, which is 1 / sum(|correlation|^2) of the sample rate, and its autocorrelation. */
static int is_narrow(const struct vldpd_tracker *tracker)
{
    struct vldpd_capture *capture = tracker->core->capture;
    const cfloat *x = capture->signal;
    float energy = 0, squares = 0, total = 1;
    int lag, n;
    for (n = 0; n < VLDPD_SAMPLES; n++) {
        energy += c_power(x[n]);
        squares += c_power(x[n]) * c_power(x[n]);
    }
    capture->correlation[0] = 1;
    for (lag = 1; lag <= VLDPD_LAGS; lag++) {
        cfloat cross = c_of(0, 0);
        for (n = lag; n < VLDPD_SAMPLES; n++) cross = c_add(cross, c_dot(x[n - lag], x[n]));
        total += 2 * c_power(c_scale(cross, 1 / energy));
        if (lag <= VLDPD_ORDER) capture->correlation[lag] = cross.re / energy;
    }
    capture->bandwidth = 1 / total;
    return capture->bandwidth < tracker->narrowest * tracker->core->bandwidth ||
           squares * VLDPD_SAMPLES / (energy * energy) - 1 < STEADIEST * tracker->core->swing;
}

static int is_clipped(const cfloat *y)
{
    float rail = 0, size = 0;
    int n, on_rail = 0, on_circle = 0;
    for (n = 0; n < VLDPD_SAMPLES; n++) {
        rail = most(rail, most(y[n].re * y[n].re, y[n].im * y[n].im));
        size = most(size, c_power(y[n]));
    }
    for (n = 0; n < VLDPD_SAMPLES; n++) {
        on_rail += most(y[n].re * y[n].re, y[n].im * y[n].im) > 0.9996f * rail;
        on_circle += c_power(y[n]) > 0.9996f * size;
    }
    return rail > 0.998f || on_rail >= PILED_UP || on_circle >= 2 * PILED_UP;
}

enum likeness {
    STRAIGHT,
    MIRRORED,
    TURNING /* of the turns from sample to sample, which a frequency offset only rotates */
};

/* Of y[n + lag] with x[n]. The trigger's peak is in the part compared. */
static float coherence(const struct vldpd_capture *capture, int lag, enum likeness how)
{
    const cfloat *x = capture->signal - (lag < 0 ? lag : 0), *y = capture->feedback + (lag < 0 ? 0 : lag);
    cfloat cross = c_of(0, 0);
    float x_energy = 1e-15f, y_energy = 1e-15f;
    int n;
    for (n = 0; n < CORRELATED; n++) {
        const cfloat a = how == TURNING ? c_dot(x[n], x[n + 1]) : x[n];
        const cfloat b = how == TURNING ? c_dot(y[n], y[n + 1]) : how == MIRRORED ? c_conj(y[n]) : y[n];
        cross = c_add(cross, c_dot(a, b));
        x_energy += c_power(a);
        y_energy += c_power(b);
    }
    return c_power(cross) / (x_energy * y_energy);
}

/* Moves `lag` to the best one nearby. Gives whether the feedback is the signal's there. */
static int is_near(const struct vldpd_capture *capture, int *lag, enum likeness how)
{
    const int low = *lag - NEAR, high = *lag + NEAR;
    float best = 0, found;
    int each;
    for (each = low; each <= high; each++)
        if ((found = coherence(capture, each, how)) > best) best = found, *lag = each;
    return best > RELATED && *lag > low && *lag < high;
}

/* The lag at which the envelopes are most alike, whatever has become of the phase. Gives their coherence. */
static float match_envelopes(struct vldpd_capture *capture, int low, int high, int *lag)
{
    cfloat *powers = capture->scratch; /* the signal's and the feedback's, as the two parts */
    float best = 0;
    int each, n;
    for (n = 0; n < VLDPD_SAMPLES; n++)
        powers[n] = c_of(c_power(capture->signal[n]), c_power(capture->feedback[n]));
    for (each = low; each <= high; each++) {
        const cfloat *x = powers - (each < 0 ? each : 0), *y = powers + (each < 0 ? 0 : each);
        float a = 0, b = 0, aa = 0, bb = 0, ab = 0, found;
        for (n = 0; n < CORRELATED; n++) {
            a += x[n].re, b += y[n].im;
            aa += x[n].re * x[n].re, bb += y[n].im * y[n].im, ab += x[n].re * y[n].im;
        }
        aa -= a * a / CORRELATED, bb -= b * b / CORRELATED, ab -= a * b / CORRELATED;
        if (ab > 0 && aa > 0 && bb > 0 && (found = (ab / aa) * (ab / bb)) > best) best = found, *lag = each;
    }
    return best;
}

/* Whether the phase turns steadily through the capture. A step, as where a looped signal starts again, spoils two turns
 * from span to span at most, so the two largest are left out. */
static int is_turning(const cfloat *x, const cfloat *z)
{
    const int length = (VLDPD_SAMPLES - 2 * EDGE) / SPANS;
    cfloat turns[SPANS], before = c_of(0, 0), total = c_of(0, 0), squares = c_of(0, 0);
    float spans;
    int span, n, largest;
    for (span = 0; span < SPANS; span++) {
        cfloat gain = c_of(0, 0);
        for (n = EDGE + span * length; n < EDGE + (span + 1) * length; n++) gain = c_add(gain, c_dot(x[n], z[n]));
        turns[span] = c_dot(before, gain);
        before = gain;
    }
    for (n = 0; n < 2; n++, turns[largest] = c_of(0, 0))
        for (largest = span = 0; span < SPANS; span++)
            if (turns[span].im * turns[span].im > turns[largest].im * turns[largest].im) largest = span;
    for (span = 0; span < SPANS; span++) {
        total = c_add(total, turns[span]);
        squares = c_add(squares, c_of(turns[span].re * turns[span].re, turns[span].im * turns[span].im));
    }
    total = c_of(total.re * total.re, total.im * total.im);
    if (!(squares.re > 0)) return 0;
    spans = total.re / squares.re; /* in effect, that hold the signal: the turns must be spread over half as many */
    return spans * spans * total.im > MOST_TURN * MOST_TURN * total.re && total.im > 0.5f * spans * squares.im;
}

/* Gives the lag that is left beside the core's own delay, or else why the capture is of no use. */
static enum vldpd_reason find_lag(struct vldpd_tracker *tracker, int *lag)
{
    struct vldpd_capture *capture = tracker->core->capture;
    const int set = (int)tracker->loop_delay, lanes = tracker->core->lanes;
    int far = 0;
    float alike;
    *lag = 0;
    if (is_near(capture, lag, STRAIGHT)) return VLDPD_WAITING;
    alike = match_envelopes(capture, -set, VLDPD_LONGEST_DELAY - set, &far);
    *lag = far;
    if (is_near(capture, lag, STRAIGHT) && *lag >= -set && *lag <= VLDPD_LONGEST_DELAY - set) {
        tracker->loop_delay = (uint32_t)((set + *lag) / lanes * lanes);
        return VLDPD_ALIGNED;
    }
    *lag = far;
    if (is_near(capture, lag, MIRRORED)) return VLDPD_SWAPPED;
    return alike > RELATED && coherence(capture, far, TURNING) > RELATED ? VLDPD_FREQUENCY_OFFSET : VLDPD_UNRELATED;
}

/* z[n] = y(n + lag + fraction), by Lagrange's polynomial. */
static void shift(const cfloat *y, int lag, float fraction, int first, int stop, cfloat *z)
{
    float taps[2 * HALF_TAPS + 1];
    int j, k, n;
    for (j = -HALF_TAPS; j <= HALF_TAPS; j++) {
        taps[j + HALF_TAPS] = 1;
        for (k = -HALF_TAPS; k <= HALF_TAPS; k++)
            if (k != j) taps[j + HALF_TAPS] *= (fraction - (float)k) / (float)(j - k);
    }
    for (n = first; n < stop; n++) {
        cfloat total = c_of(0, 0);
        for (j = -HALF_TAPS; j <= HALF_TAPS; j++) total = c_add(total, c_scale(y[n + lag + j], taps[j + HALF_TAPS]));
        z[n] = total;
    }
}

/* What a receiver may add, and the core must not undo: a gain, a delay or a tilt, a bend of the response, an I/Q image,
 * DC, and a gain or phase that moves through the capture. */
static inline void nuisances(const cfloat *x, int n, cfloat *terms)
{
    terms[0] = x[n];
    terms[1] = c_sub(c_scale(c_sub(x[n + 1], x[n - 1]), 2.0f / 3), c_scale(c_sub(x[n + 2], x[n - 2]), 1.0f / 12));
    terms[2] = c_sub(c_add(x[n + 1], x[n - 1]), c_scale(x[n], 2));
    terms[3] = c_conj(x[n]);
    terms[4] = c_of(1, 0);
    terms[5] = c_scale(x[n], (float)(n - VLDPD_SAMPLES / 2) * (1.0f / VLDPD_SAMPLES));
}

static int is_used(const struct vldpd_capture *capture, int n) { return capture->used[(unsigned)n / VLDPD_BLOCK]; }

/* Inverts the nuisances' Gram matrix in place, by Gauss and Jordan's elimination. */
static void prepare_nuisances(struct vldpd_capture *capture)
{
    cfloat(*gram)[VLDPD_NUISANCES] = capture->nuisance_inverse, terms[VLDPD_NUISANCES];
    int n, j, k;
    for (j = 0; j < VLDPD_NUISANCES; j++)
        for (k = 0; k < VLDPD_NUISANCES; k++) gram[j][k] = c_of(0, 0);
    for (n = capture->first; n < capture->stop; n++) {
        if (!is_used(capture, n)) continue;
        nuisances(capture->signal, n, terms);
        for (j = 0; j < VLDPD_NUISANCES; j++)
            for (k = j; k < VLDPD_NUISANCES; k++) gram[j][k] = c_add(gram[j][k], c_dot(terms[j], terms[k]));
    }
    capture->energy = gram[0][0].re + 1e-12f;
    capture->rows = gram[4][4].re;
    for (j = 0; j < VLDPD_NUISANCES; j++) {
        for (k = 0; k < j; k++) gram[j][k] = c_conj(gram[k][j]);
        /* A signal can make two terms the same. The gain then takes it all. */
        gram[j][j].re += (j ? 1e-4f * gram[j][j].re : 0) + 1e-9f * capture->energy;
    }
    for (j = 0; j < VLDPD_NUISANCES; j++) {
        const float inverse = 1 / gram[j][j].re;
        gram[j][j] = c_of(1, 0);
        for (k = 0; k < VLDPD_NUISANCES; k++) gram[j][k] = c_scale(gram[j][k], inverse);
        for (n = 0; n < VLDPD_NUISANCES; n++) {
            const cfloat share = gram[n][j];
            if (n != j) gram[n][j] = c_of(0, 0);
            for (k = 0; n != j && k < VLDPD_NUISANCES; k++) gram[n][k] = c_sub(gram[n][k], c_mul(share, gram[j][k]));
        }
    }
}

static void fit_nuisances(const struct vldpd_capture *capture, const cfloat *z, int everywhere, cfloat *amounts)
{
    cfloat terms[VLDPD_NUISANCES], sums[VLDPD_NUISANCES];
    int n, j, k;
    for (j = 0; j < VLDPD_NUISANCES; j++) sums[j] = amounts[j] = c_of(0, 0);
    for (n = capture->first - VLDPD_ORDER; n < capture->stop; n++) {
        if (!everywhere && !is_used(capture, n)) continue;
        nuisances(capture->signal, n, terms);
        for (j = 0; j < VLDPD_NUISANCES; j++) sums[j] = c_add(sums[j], c_dot(terms[j], z[n]));
    }
    for (j = 0; j < VLDPD_NUISANCES; j++)
        for (k = 0; k < VLDPD_NUISANCES; k++)
            amounts[j] = c_add(amounts[j], c_mul(capture->nuisance_inverse[j][k], sums[k]));
}

/* They are fitted in the blocks that are used, and taken out everywhere. The transpose is the other way round. */
void vldpd_remove_nuisances(const struct vldpd_capture *capture, cfloat *z, int transposed)
{
    cfloat terms[VLDPD_NUISANCES], amounts[VLDPD_NUISANCES];
    int n, j;
    fit_nuisances(capture, z, transposed, amounts);
    for (n = capture->first - VLDPD_ORDER; n < capture->stop; n++) {
        cfloat rest = z[n];
        if (transposed && !is_used(capture, n)) continue;
        nuisances(capture->signal, n, terms);
        for (j = 0; j < VLDPD_NUISANCES; j++) rest = c_sub(rest, c_mul(amounts[j], terms[j]));
        z[n] = rest;
    }
}

/* Leaves out the blocks around any sample that no distortion can explain, as when a cable drops out. */
static void drop_glitches(struct vldpd_capture *capture, const cfloat *z, cfloat inverse_gain, cfloat offset)
{
    const float usual = 0.05f * capture->energy / capture->rows;
    int n, k, any = 0;
    for (n = capture->first - VLDPD_ORDER; n < capture->stop; n++) {
        const cfloat error = c_sub(c_mul(c_sub(z[n], offset), inverse_gain), capture->signal[n]);
        if (c_power(error) > 0.3f * c_power(capture->signal[n]) + usual)
            for (any = 1, k = -1; k <= 1; k++) capture->used[n / VLDPD_BLOCK + k] = 0;
    }
    if (any) prepare_nuisances(capture);
}

/* The loop's gain in the blocks from `first` to before `stop`, or 0 if little of the signal is in them. */
static cfloat gain_in(
    const struct vldpd_capture *capture, const cfloat *products, const float *powers, int first, int stop)
{
    cfloat product = c_of(0, 0);
    float power = 0;
    for (; first < stop; first++)
        if (capture->used[first]) product = c_add(product, products[first]), power += powers[first];
    return c_scale(product, power * capture->rows > capture->energy * VLDPD_BLOCK ? 1 / power : 0);
}

/* Takes steps of the receiver's gain or phase out of z, and leaves out the blocks at each. What the filter leaves of a
 * step of 1 dB is more than the whole error of a good set. */
static void level_steps(struct vldpd_capture *capture, cfloat *z)
{
    const int first = capture->first / VLDPD_BLOCK, stop = capture->stop / VLDPD_BLOCK;
    cfloat products[VLDPD_BLOCKS], whole, own;
    float powers[VLDPD_BLOCKS], changes[VLDPD_BLOCKS], sizes[MOST_STEPS], rest = 0, others = 0;
    int places[MOST_STEPS], count, k, n, at, from;
    for (k = 0; k < VLDPD_BLOCKS; k++) products[k] = c_of(0, 0), powers[k] = changes[k] = 0;
    for (n = capture->first; n < capture->stop; n++) {
        products[n / VLDPD_BLOCK] = c_add(products[n / VLDPD_BLOCK], c_dot(capture->signal[n], z[n]));
        powers[n / VLDPD_BLOCK] += c_power(capture->signal[n]);
    }
    whole = gain_in(capture, products, powers, first, stop);
    for (k = first + 1; k < stop - 1; k++) {
        const cfloat before = gain_in(capture, products, powers, k > STEP_BLOCKS ? k - STEP_BLOCKS : 0, k);
        const int end = k + STEP_BLOCKS < stop ? k + 1 + STEP_BLOCKS : stop;
        const cfloat after = gain_in(capture, products, powers, k + 1, end);
        if (c_power(before) > 0 && c_power(after) > 0)
            changes[k] = c_power(c_mul(c_sub(after, before), c_inverse(whole)));
    }
    for (count = 0; count < MOST_STEPS; count++) {
        for (at = k = first; k < stop; k++)
            if (changes[k] > changes[at]) at = k;
        if (!(changes[at] > LEAST_STEP)) break;
        places[count] = at, sizes[count] = changes[at];
        for (k = first; k < stop; k++)
            if (k >= at - STEP_BLOCKS - 1 && k <= at + STEP_BLOCKS + 1) changes[k] = 0;
    }
    for (k = first; k < stop; k++) rest += changes[k], others += changes[k] > 0 ? 1 : 0;
    while (count && sizes[count - 1] * others <= STEP_STANDS_OUT * rest) count--;
    for (from = first; count && from < stop; from = at) {
        for (at = stop, k = 0; k < count; k++)
            if (places[k] > from && places[k] < at) at = places[k];
        for (k = at - 1; at < stop && k <= at + 2; k++) capture->used[k] = 0;
        own = gain_in(capture, products, powers, from, at);
        for (k = from; k < at && !(c_power(own) > 0); k++) capture->used[k] = 0;
        own = c_power(own) > 0 ? c_mul(whole, c_inverse(own)) : c_of(1, 0);
        for (n = from == first ? EDGE : from * VLDPD_BLOCK; n < VLDPD_SAMPLES - EDGE; n++)
            if (n < at * VLDPD_BLOCK || at == stop) z[n] = c_mul(z[n], own);
    }
    if (count) prepare_nuisances(capture);
}

/* Leaves in the feedback's place its error: the signal less the aligned feedback, without the nuisances. */
enum vldpd_reason vldpd_align(struct vldpd_tracker *tracker)
{
    const struct vldpd_description *core = tracker->core;
    struct vldpd_capture *capture = core->capture;
    const int margin = (core->reach > EDGE ? core->reach : EDGE) + VLDPD_ORDER;
    cfloat *z = capture->scratch, amounts[VLDPD_NUISANCES], inverse_gain = c_of(0, 0);
    enum vldpd_reason reason;
    float heard = 0, fraction = 0;
    int n, lag, round;
    vldpd_measure_sizes(capture);
    if (capture->peak < QUIETEST_PEAK * core->limit) return VLDPD_SILENT;
    for (n = 0; n < VLDPD_SAMPLES; n++) heard += c_power(capture->feedback[n]) / VLDPD_SAMPLES;
    if (heard < WEAKEST_FEEDBACK) return VLDPD_WEAK;
    if (is_narrow(tracker)) return VLDPD_NARROW;
    if ((reason = find_lag(tracker, &lag)) != VLDPD_WAITING) return reason;
    if (is_clipped(capture->feedback)) return VLDPD_CLIPPED;

    capture->first = (margin + VLDPD_BLOCK - 1) / VLDPD_BLOCK * VLDPD_BLOCK;
    capture->stop = VLDPD_SAMPLES - capture->first;
    for (n = 0; n < VLDPD_BLOCKS; n++)
        capture->used[n] = n * VLDPD_BLOCK >= capture->first && n * VLDPD_BLOCK < capture->stop;
    prepare_nuisances(capture);
    for (round = 0; round < 3; round++) {
        shift(capture->feedback, lag, fraction, EDGE, VLDPD_SAMPLES - EDGE, z);
        if (round == 2) level_steps(capture, z);
        fit_nuisances(capture, z, 0, amounts);
        inverse_gain = c_inverse(amounts[0]);
        fraction = most(least(fraction - c_mul(amounts[1], inverse_gain).re, 1), -1);
        if (round == 1 && is_turning(capture->signal, z)) return VLDPD_FREQUENCY_OFFSET;
        if (round == 1) drop_glitches(capture, z, inverse_gain, amounts[4]);
        if (2 * capture->rows < (float)(capture->stop - capture->first)) return VLDPD_WEAK;
    }
    tracker->delay = (float)((int)tracker->loop_delay + lag) + fraction;
    for (n = capture->first - VLDPD_ORDER; n < capture->stop; n++)
        capture->feedback[n] = c_sub(capture->signal[n], c_mul(z[n], inverse_gain));
    vldpd_remove_nuisances(capture, capture->feedback, 0);
    return VLDPD_WAITING;
}

/* The loop's gain for the highest samples within the limit, over that for the low ones in the same blocks.
 * What the amplifier could not give even when the core was designed is not held against it. */
float vldpd_peak_gain(const struct vldpd_description *core)
{
    const struct vldpd_capture *capture = core->capture;
    const float peak = least(capture->peak, core->limit);
    float sent[2] = {1e-12f, 1e-12f}, got[2] = {0, 0};
    int start, n, has_top;
    for (start = capture->first; start < capture->stop; start += VLDPD_BLOCK) {
        for (has_top = 0, n = start; n < start + VLDPD_BLOCK; n++) has_top |= capture->size[n] > TOP * peak;
        for (n = start; has_top && is_used(capture, start) && n < start + VLDPD_BLOCK; n++) {
            const int top = capture->size[n] > TOP * peak;
            if (top ? capture->size[n] > peak : capture->size[n] > peak / 2) continue;
            sent[top] += capture->size[n] * least(capture->size[n], core->saturation);
            got[top] += c_dot(capture->signal[n], c_sub(capture->signal[n], capture->feedback[n])).re;
        }
    }
    return got[0] > 0 && got[1] > 0 ? (got[1] / sent[1]) / (got[0] / sent[0]) : 1;
}
