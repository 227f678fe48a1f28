/* The tracker of vldpd: what its parts share, and the form of a core's description. */
#ifndef VLDPD_INTERNAL_H
#define VLDPD_INTERNAL_H

#include "vldpd_tracker.h"

#define VLDPD_SAMPLES 4096      /* of a capture */
#define VLDPD_LONGEST_DELAY 2000
#define VLDPD_BLOCK 32          /* samples that share one weight in the fit */
#define VLDPD_BLOCKS (VLDPD_SAMPLES / VLDPD_BLOCK)
#define VLDPD_SEGMENTS 32       /* of the amplifier's slope, from 0 to the limit */
#define VLDPD_NUISANCES 6
/* These four, and the segments, are also in design_signal.py and directions.py. */
#define VLDPD_LAGS 64           /* of the autocorrelation that gives a signal's bandwidth */
#define VLDPD_ORDER 16          /* of the filter that turns the channel down */
#define VLDPD_DEPTHS 3          /* that filter's choices: 10, 20 and 30 dB */
#define VLDPD_LEVELS 8          /* equal ranges of the magnitude, from 0 to the limit */

enum vldpd_register {
    VLDPD_IDENTITY_OFFSET = 0x00,
    VLDPD_STRUCTURE_LOW_OFFSET = 0x08,
    VLDPD_STRUCTURE_HIGH_OFFSET = 0x0C,
    VLDPD_COMMIT_OFFSET = 0x14,
    VLDPD_BYPASS_OFFSET = 0x1C,
    VLDPD_CAPTURE_OFFSET = 0x24,
    VLDPD_LOOP_DELAY_OFFSET = 0x28,
    VLDPD_WINDOW_OFFSET = 0x30,
    VLDPD_IDLE_LEVEL_OFFSET = 0x34,
    VLDPD_CAPTURE_INDEX_OFFSET = 0x40,
    VLDPD_CAPTURE_SIGNAL_OFFSET = 0x44,
    VLDPD_CAPTURE_FEEDBACK_OFFSET = 0x48,
    VLDPD_COEFFICIENTS_OFFSET = 0x100
};

typedef struct vldpd_complex cfloat;

/* The predistorter adds to x a weighted sum of columns. A column is complex factor * real factors, through a branch.
 * A gain table is a row of columns, one for each knot of a piecewise linear function of the magnitude. */
enum vldpd_complex_factor { VLDPD_1, VLDPD_X, VLDPD_CONJ, VLDPD_X2, VLDPD_CONJ2 };
enum vldpd_real_factor { VLDPD_I, VLDPD_Q, VLDPD_POW, VLDPD_MAG, VLDPD_DIF, VLDPD_DOT, VLDPD_CROSS, VLDPD_MEAN };

struct vldpd_factor {
    enum vldpd_real_factor kind;
    int delay, span;
};

struct vldpd_term {
    enum vldpd_complex_factor kind;
    int delay;
    int first_factor, factors; /* of a table, one: the magnitude that addresses it */
    int column, knots;         /* a term that is no table has one knot */
    int words[2], rises[2];    /* the first word of the real and of the imaginary part, or -1 */
    float steps[2];            /* the steps of those words in a weight of 1 */
};

struct vldpd_branch {
    int first_term, terms, reach;
    const float *taps; /* 2 * reach + 1 of them */
};

/* One of the changes of the weights that the tracker can make. On the design's signal they are orthogonal, each has
 * the signal's power once the channel is turned down by 10 dB, and none changes the core's linear response. */
struct vldpd_direction {
    float scale;                 /* of its row of `moves` */
    float spread;                /* how far an amplifier is expected to drift this way: an rms, the first being 1 */
    float levels[VLDPD_LEVELS];  /* its mean power where the signal has each magnitude, in full scales */
    float depths[VLDPD_DEPTHS];  /* the factor on that for each filter */
};

/* How far along a direction from the origin each set lies, and the working values of the fit. */
struct vldpd_coordinate {
    float current, best;      /* the set in force, and the last that passed its check */
    float estimate, variance; /* of the ideal set, from all captures so far */
    float proposed;
    float energy, noise, prior, gradient, step, search, product;
};

/* A small change of the amplifier's input, in the signal's own phase, is first multiplied by `inverse_gain`. Then the
 * output's magnitude moves by `radial` times its real part, and its phase by the rest less `turn` times that. */
struct vldpd_slope {
    cfloat inverse_gain;
    float radial, turn;
};

struct vldpd_capture {
    cfloat signal[VLDPD_SAMPLES], feedback[VLDPD_SAMPLES], scratch[VLDPD_SAMPLES];
    float size[VLDPD_SAMPLES]; /* the signal's magnitude */
    int first, stop;           /* the samples that count, in whole blocks */
    uint8_t used[VLDPD_BLOCKS];
    float weight[VLDPD_BLOCKS], usual; /* usual: the median block's mean error */
    float peak, energy, rows;  /* of the signal, the last two in the blocks that are used */
    float bandwidth, correlation[VLDPD_ORDER + 1], taps[VLDPD_ORDER + 1];
    cfloat nuisance_inverse[VLDPD_NUISANCES][VLDPD_NUISANCES];
    struct vldpd_slope slopes[VLDPD_SEGMENTS];
};

struct vldpd_description {
    uint32_t structure_low, structure_high;
    int lanes, reach; /* reach: the farthest that an output depends on the input, either way */
    float limit;      /* features stop growing at this magnitude */
    float ceiling;    /* the amplifier is never asked for a larger input */
    float saturation; /* the largest signal that the designed set gets through the amplifier */
    float peak, power, bandwidth, swing; /* of the design's signal; swing: var(|x|^2) / mean(|x|^2)^2 */
    float distortion; /* that the designed set removes, in the directions' unit of power */
    int words, first_word, word_bits; /* words before `first_word` are the user's, and are left alone */
    const int32_t *designed;
    int entries;        /* of each table */
    const float *edges; /* the magnitudes between them, from 0 */
    int columns, branch_count, term_count, direction_count;
    const struct vldpd_branch *branches;
    const struct vldpd_term *terms;
    const struct vldpd_factor *factors;
    const struct vldpd_direction *directions;
    const int16_t *moves; /* for each direction, the real and the imaginary part of each column's weight */

    /* Working memory. A set is a weight for each column; the words `base` are those of the set `origin`. */
    struct vldpd_capture *capture;
    struct vldpd_coordinate *coordinates;
    int32_t *base, *staged;
    cfloat *origin, *as_designed, *set;
    cfloat *unfiltered; /* as long as a capture, if a branch has a filter */
};

static inline cfloat c_of(float re, float im)
{
    cfloat z;
    z.re = re;
    z.im = im;
    return z;
}
static inline cfloat c_add(cfloat a, cfloat b) { return c_of(a.re + b.re, a.im + b.im); }
static inline cfloat c_sub(cfloat a, cfloat b) { return c_of(a.re - b.re, a.im - b.im); }
static inline cfloat c_scale(cfloat a, float k) { return c_of(k * a.re, k * a.im); }
static inline cfloat c_conj(cfloat a) { return c_of(a.re, -a.im); }
static inline cfloat c_mul(cfloat a, cfloat b) { return c_of(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re); }
static inline cfloat c_dot(cfloat a, cfloat b) { return c_mul(c_conj(a), b); }
static inline float c_power(cfloat a) { return a.re * a.re + a.im * a.im; }
static inline cfloat c_inverse(cfloat a) { return c_scale(c_conj(a), 1 / (c_power(a) + 1e-20f)); }
static inline float least(float a, float b) { return a < b ? a : b; }
static inline float most(float a, float b) { return a > b ? a : b; }

/* In which of `count` equal ranges, from 0 to the limit, the magnitude of sample n lies. */
static inline int vldpd_range_of(const struct vldpd_description *core, int n, int count)
{
    return (int)least(core->capture->size[n] * (float)count / core->limit, (float)(count - 1));
}
static inline const struct vldpd_slope *vldpd_slope_at(const struct vldpd_description *core, int n)
{
    return core->capture->slopes + vldpd_range_of(core, n, VLDPD_SEGMENTS);
}

/* vldpd_model.c */
enum vldpd_set {
    VLDPD_BYPASS_SET,
    VLDPD_DESIGNED_SET,
    VLDPD_ORIGIN_SET,
    VLDPD_CURRENT_SET, /* from here on, the origin moved along the directions */
    VLDPD_BEST_SET,
    VLDPD_PROPOSED_SET
};
float vldpd_root(float value);
void vldpd_measure_sizes(struct vldpd_capture *capture);
void vldpd_clear_set(const struct vldpd_description *core);
void vldpd_move_set(const struct vldpd_description *core, int direction, float distance);
void vldpd_add_set(const struct vldpd_description *core, enum vldpd_set which, float sign);
float vldpd_along(const struct vldpd_description *core, int direction);
void vldpd_correct(const struct vldpd_description *core);   /* from `set` to what it adds to the signal, in `scratch` */
void vldpd_correlate(const struct vldpd_description *core); /* the transpose: from `scratch` to `set` */
void vldpd_find_slopes(const struct vldpd_description *core, enum vldpd_set which); /* its output goes to `scratch` */
void vldpd_sample_words(const struct vldpd_description *core, const int32_t *words, cfloat *set);
int vldpd_stage_words(const struct vldpd_description *core); /* `base` moved by `set`; 0 if a word does not fit */

/* vldpd_align.c */
enum vldpd_reason vldpd_align(struct vldpd_tracker *tracker); /* VLDPD_WAITING if the capture can be used */
void vldpd_remove_nuisances(const struct vldpd_capture *capture, cfloat *z, int transposed);
float vldpd_peak_gain(const struct vldpd_description *core);

/* vldpd_solve.c */
struct vldpd_errors { /* Powers, as shares of the signal's. */
    float whole;      /* but for the nuisances */
    float leakage;    /* outside the channel, as if it were white */
    float floor;      /* the same in the median block, which is mostly noise */
};
struct vldpd_errors vldpd_weigh(const struct vldpd_description *core); /* turns the feedback into the weighted error */
struct vldpd_verdict { /* on the line from the set in force, at 0, to another, at 1 */
    float place, margin; /* where the capture puts the ideal set, give or take */
    float explained;     /* the share of the capture's error that the set there would remove */
};
struct vldpd_verdict vldpd_compare(const struct vldpd_description *core, enum vldpd_set other);
void vldpd_estimate(struct vldpd_tracker *tracker);

#endif
