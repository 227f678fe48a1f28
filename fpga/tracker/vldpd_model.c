/* The tracker of vldpd: the predistorter in floating point, and the words for a set of weights. */
#include "vldpd_internal.h"

/* Bounds on the slope of the predistorter's AM/AM curve over its gain. Real curves lie inside them. */
#define FLATTEST 0.5f
#define STEEPEST 10.0f

float vldpd_root(float value)
{
    union { float number; uint32_t bits; } guess;
    int round;
    if (!(value > 0)) return 0;
    guess.number = value;
    guess.bits = (guess.bits >> 1) + 0x1FC00000u; /* halves the exponent */
    for (round = 0; round < 3; round++) guess.number = 0.5f * (guess.number + value / guess.number);
    return guess.number;
}

void vldpd_measure_sizes(struct vldpd_capture *capture)
{
    int n;
    capture->peak = 0;
    for (n = 0; n < VLDPD_SAMPLES; n++) {
        capture->size[n] = vldpd_root(c_power(capture->signal[n]));
        capture->peak = most(capture->peak, capture->size[n]);
    }
}

void vldpd_clear_set(const struct vldpd_description *core)
{
    int k;
    for (k = 0; k < core->columns; k++) core->set[k] = c_of(0, 0);
}

static cfloat move(const struct vldpd_description *core, int direction, int column)
{
    const int16_t *parts = core->moves + 2 * ((long)direction * core->columns + column);
    return c_of(parts[0], parts[1]);
}

void vldpd_move_set(const struct vldpd_description *core, int direction, float distance)
{
    const float scale = distance * core->directions[direction].scale;
    int k;
    for (k = 0; k < core->columns; k++) core->set[k] = c_add(core->set[k], c_scale(move(core, direction, k), scale));
}

float vldpd_along(const struct vldpd_description *core, int direction)
{
    float total = 0;
    int k;
    for (k = 0; k < core->columns; k++) total += c_dot(move(core, direction, k), core->set[k]).re;
    return total * core->directions[direction].scale;
}

void vldpd_add_set(const struct vldpd_description *core, enum vldpd_set which, float sign)
{
    const cfloat *start = which == VLDPD_DESIGNED_SET ? core->as_designed : core->origin;
    int k;
    if (which == VLDPD_BYPASS_SET) return;
    for (k = 0; k < core->columns; k++) core->set[k] = c_add(core->set[k], c_scale(start[k], sign));
    for (k = 0; which >= VLDPD_CURRENT_SET && k < core->direction_count; k++) {
        const struct vldpd_coordinate *at = core->coordinates + k;
        const float other = which == VLDPD_BEST_SET ? at->best : at->proposed;
        vldpd_move_set(core, k, sign * (which == VLDPD_CURRENT_SET ? at->current : other));
    }
}

/* The samples that a sum runs over. */
struct stretch {
    const struct vldpd_description *core;
    const cfloat *signal;
    const float *size;
    int first, stop;
};

static cfloat held(const struct stretch *part, int n)
{
    const float limit = part->core->limit;
    return c_of(most(least(part->signal[n].re, limit), -limit), most(least(part->signal[n].im, limit), -limit));
}

static float power(const struct stretch *part, int n)
{
    const float size = least(part->size[n], part->core->limit);
    return size * size;
}

static float real_factor(const struct stretch *part, const struct vldpd_factor *factor, int n)
{
    float total = 0;
    int back;
    n -= factor->delay;
    switch (factor->kind) {
    case VLDPD_I: return held(part, n).re;
    case VLDPD_Q: return held(part, n).im;
    case VLDPD_POW: return power(part, n);
    case VLDPD_MAG: return least(part->size[n], part->core->limit);
    case VLDPD_DIF: return c_mul(held(part, n), held(part, n)).re;
    case VLDPD_DOT: return c_dot(held(part, n - factor->span), held(part, n)).re;
    case VLDPD_CROSS: return c_dot(held(part, n - factor->span), held(part, n)).im;
    case VLDPD_MEAN: break;
    }
    for (back = 0; back < factor->span; back++) total += power(part, n - back);
    return total / (float)factor->span;
}

static inline cfloat complex_factor(const struct stretch *part, enum vldpd_complex_factor kind, int n)
{
    cfloat x = part->signal[n];
    if (kind == VLDPD_X) return x;
    if (kind == VLDPD_1) return c_of(1, 0);
    if (kind != VLDPD_CONJ) x = c_mul(held(part, n), held(part, n));
    return kind == VLDPD_X2 ? x : c_conj(x);
}

/* The knot below a place, and the share of the way to the next. */
static inline int knot_below(float place, int knots, float *share)
{
    const int knot = (int)place;
    *share = knot > knots - 2 ? 1 : place - (float)knot;
    return knot > knots - 2 ? knots - 2 : knot;
}

/* Adds the term to `wave`; or, if `transposed`, the correlation of its columns with `wave` to their weights. */
static void run_term(const struct stretch *part, const struct vldpd_term *term, cfloat *wave, int transposed)
{
    const struct vldpd_factor *factors = part->core->factors + term->first_factor;
    const float per_size = (float)(term->knots - 1) / part->core->limit;
    cfloat *weights = part->core->set + term->column;
    int n, k;
    for (n = part->first; term->knots > 1 && n < part->stop; n++) {
        const cfloat x = complex_factor(part, term->kind, n - term->delay);
        float share;
        cfloat *pair = weights + knot_below(per_size * part->size[n - factors->delay], term->knots, &share);
        if (transposed) {
            const cfloat both = c_dot(x, wave[n]), upper = c_scale(both, share);
            pair[0] = c_add(pair[0], c_sub(both, upper));
            pair[1] = c_add(pair[1], upper);
        } else {
            wave[n] = c_add(wave[n], c_mul(x, c_add(pair[0], c_scale(c_sub(pair[1], pair[0]), share))));
        }
    }
    for (n = part->first; term->knots == 1 && n < part->stop; n++) {
        cfloat x = complex_factor(part, term->kind, n - term->delay);
        for (k = 0; k < term->factors; k++) x = c_scale(x, real_factor(part, factors + k, n));
        if (transposed) *weights = c_add(*weights, c_dot(x, wave[n]));
        else wave[n] = c_add(wave[n], c_mul(x, *weights));
    }
}

static void run_branches(const struct stretch *part, cfloat *wave, int transposed)
{
    const struct vldpd_description *core = part->core;
    const struct vldpd_branch *branch;
    int n, k;
    for (branch = core->branches; branch < core->branches + core->branch_count; branch++) {
        const int reach = branch->reach, taps = reach ? 2 * reach + 1 : 0;
        cfloat *own = reach ? core->unfiltered : wave;
        struct stretch wider = *part;
        wider.first -= reach;
        wider.stop += reach;
        for (n = wider.first; reach && n < wider.stop; n++) own[n] = c_of(0, 0);
        for (k = 0; transposed && k < taps; k++)
            for (n = part->first; n < part->stop; n++)
                own[n + reach - k] = c_add(own[n + reach - k], c_scale(wave[n], branch->taps[k]));
        for (k = 0; k < branch->terms; k++) run_term(&wider, core->terms + branch->first_term + k, own, transposed);
        for (k = 0; !transposed && k < taps; k++)
            for (n = part->first; n < part->stop; n++)
                wave[n] = c_add(wave[n], c_scale(own[n + reach - k], branch->taps[k]));
    }
}

/* The rows of the capture, and those before them that its filter reads. */
static struct stretch captured(const struct vldpd_description *core)
{
    const struct vldpd_capture *capture = core->capture;
    const struct stretch part = {core, capture->signal, capture->size, capture->first - VLDPD_ORDER, capture->stop};
    return part;
}

void vldpd_correct(const struct vldpd_description *core)
{
    const struct stretch part = captured(core);
    int n;
    for (n = part.first; n < part.stop; n++) core->capture->scratch[n] = c_of(0, 0);
    run_branches(&part, core->capture->scratch, 0);
}

void vldpd_correlate(const struct vldpd_description *core)
{
    const struct stretch part = captured(core);
    vldpd_clear_set(core);
    run_branches(&part, core->capture->scratch, 1);
}

/* The output of `set` for a steady input. It spoils the capture's sizes. */
static cfloat steady_output(const struct vldpd_description *core, float size)
{
    struct vldpd_capture *capture = core->capture;
    const struct stretch part = {core, capture->scratch, capture->size, core->reach, core->reach + 1};
    cfloat *wave = capture->scratch + VLDPD_SAMPLES / 2;
    int n;
    for (n = 0; n <= 2 * core->reach; n++) capture->scratch[n] = c_of(capture->size[n] = size, 0);
    wave[core->reach] = c_of(size, 0);
    run_branches(&part, wave, 0);
    return wave[core->reach];
}

/* A set that suits the amplifier is nearly its inverse, so the inverse of its slope is the amplifier's. Past the
 * saturation there is no inverse: the set levels off there, and so does the amplifier. */
void vldpd_find_slopes(const struct vldpd_description *core, enum vldpd_set which)
{
    struct vldpd_capture *capture = core->capture;
    const float width = core->limit / VLDPD_SEGMENTS;
    cfloat below, in_band = c_of(0, 0);
    int k, n;
    vldpd_clear_set(core);
    vldpd_add_set(core, which, 1);
    below = steady_output(core, 0);
    for (k = 0; k < VLDPD_SEGMENTS; k++) {
        const cfloat above = steady_output(core, width * (float)(k + 1));
        const cfloat inverse = c_inverse(c_scale(c_add(above, below), 1 / (width * (float)(2 * k + 1))));
        const cfloat slope = c_scale(c_mul(c_sub(above, below), inverse), 1 / width);
        const int saturated = width * ((float)k + 0.5f) > core->saturation;
        capture->slopes[k].inverse_gain = inverse;
        capture->slopes[k].radial = 1 / (saturated ? STEEPEST : most(least(slope.re, STEEPEST), FLATTEST));
        capture->slopes[k].turn = slope.im;
        below = above;
    }
    vldpd_measure_sizes(capture);
    vldpd_correct(core);
    /* A steady input shows the gain at the carrier, which need not be the gain in the signal's band. */
    for (n = capture->first - VLDPD_ORDER; n < capture->stop; n++) {
        capture->scratch[n] = c_add(capture->scratch[n], capture->signal[n]);
        if (n >= capture->first && capture->used[n / VLDPD_BLOCK])
            in_band = c_add(in_band, c_mul(c_dot(capture->signal[n], capture->scratch[n]),
                                           vldpd_slope_at(core, n)->inverse_gain));
    }
    in_band = c_scale(c_inverse(in_band), capture->energy);
    for (k = 0; k < VLDPD_SEGMENTS; k++)
        capture->slopes[k].inverse_gain = c_mul(capture->slopes[k].inverse_gain, in_band);
}

void vldpd_sample_words(const struct vldpd_description *core, const int32_t *words, cfloat *set)
{
    const struct vldpd_term *term;
    int knot, entry;
    for (term = core->terms; term < core->terms + core->term_count; term++)
        for (knot = entry = 0; knot < term->knots; knot++) {
            cfloat *weight = set + term->column + knot;
            while (knot && entry < core->entries - 1 &&
                   core->edges[entry + 1] * (float)(term->knots - 1) < core->limit * (float)knot)
                entry++;
            weight->re = term->words[0] < 0 ? 0 : (float)words[term->words[0] + entry] / term->steps[0];
            weight->im = term->words[1] < 0 ? 0 : (float)words[term->words[1] + entry] / term->steps[1];
        }
}

/* One part of a term's weight in `set`, at a magnitude, in steps of its word. */
static float moved(const struct vldpd_description *core, const struct vldpd_term *term, int part, float size)
{
    const cfloat *pair = core->set + term->column;
    cfloat change = *pair;
    float share;
    if (term->knots > 1) {
        pair += knot_below(size / core->limit * (float)(term->knots - 1), term->knots, &share);
        change = c_add(pair[0], c_scale(c_sub(pair[1], pair[0]), share));
    }
    return (part ? change.im : change.re) * term->steps[part];
}

static int stage(const struct vldpd_description *core, int index, float change)
{
    const double top = (double)(UINT32_C(1) << (core->word_bits - 1)), word = core->base[index] + (double)change;
    if (!(word > -top - 0.5 && word < top - 0.5)) return 0; /* which also refuses a NaN */
    core->staged[index] = (int32_t)(word + (word < 0 ? -0.5 : 0.5));
    return 1;
}

int vldpd_stage_words(const struct vldpd_description *core)
{
    const struct vldpd_term *term;
    int k, part, fits = 1;
    for (k = 0; k < core->words; k++) core->staged[k] = core->base[k];
    for (term = core->terms; term < core->terms + core->term_count; term++)
        for (part = 0; part < 2; part++) {
            if (term->words[part] < 0) continue;
            if (term->knots == 1) fits &= stage(core, term->words[part], moved(core, term, part, 0));
            for (k = 0; term->knots > 1 && k < core->entries; k++) {
                const float start = moved(core, term, part, core->edges[k]);
                const float end = moved(core, term, part, core->edges[k + 1]);
                fits &= stage(core, term->words[part] + k, term->rises[part] < 0 ? (start + end) / 2 : start);
                if (term->rises[part] >= 0) fits &= stage(core, term->rises[part] + k, end - start);
            }
        }
    return fits;
}
