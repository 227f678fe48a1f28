/* The tracker of vldpd: keeps a predistorter's coefficients right while its amplifier drifts.
 *
 * C99, with no heap, no operating system and no library, not even libm. One copy serves any number of cores.
 *
 *     static struct vldpd_tracker tracker;
 *     vldpd_tracker_start(&tracker, &vldpd_core_description, bus);
 *     for (;;) { vldpd_tracker_step(&tracker); pause_for_a_millisecond(); }
 */
#ifndef VLDPD_TRACKER_H
#define VLDPD_TRACKER_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* How the tracker reaches the core. Offsets are in bytes, and every access has 32 bits. */
struct vldpd_bus {
    uint32_t (*read)(void *context, uint32_t offset);
    void (*write)(void *context, uint32_t offset, uint32_t word);
    void *context;
};

/* What a step did, or why it did nothing. */
enum vldpd_reason {
    VLDPD_WAITING,      /* for a capture */
    VLDPD_ALIGNED,      /* found the loop's delay, and needs another capture */
    VLDPD_UPDATED,      /* committed a new set, which the next capture will check */
    VLDPD_SETTLED,      /* the capture shows nothing to gain beside its noise */
    VLDPD_SILENT,       /* there is no signal */
    VLDPD_WEAK,         /* the feedback is weak, noisy or broken up */
    VLDPD_CLIPPED,      /* the feedback's peaks are cut flat, as by an overloaded receiver */
    VLDPD_UNRELATED,    /* the feedback is not of this signal, at any delay in reach */
    VLDPD_DOES_NOT_FIT, /* the amplifier needs a word that is past its register's range */
    VLDPD_TOO_FAR,      /* the new set would change the mean drive by too much */
    VLDPD_ROLLED_BACK,  /* the last update made things worse, and is undone */
    VLDPD_DESIGNED,     /* the designed set was found better, and runs */
    VLDPD_BYPASSED,     /* updates kept failing while even that did harm */
    VLDPD_BUS_FAULT,    /* a word read back wrong, so nothing was committed */
    VLDPD_WRONG_CORE,   /* what lies on the bus is not the core that is described */
    VLDPD_FREQUENCY_OFFSET, /* the receiver is not on the transmitter's frequency */
    VLDPD_SWAPPED,      /* the feedback's I and Q are swapped, or one is negated */
    VLDPD_OVERDRIVEN,   /* the amplifier is driven past what the core can correct, or the receiver compresses */
    VLDPD_NARROW        /* the signal is a tone, FM, or much narrower than the design's */
};

enum vldpd_state {
    VLDPD_SEARCHING, /* the loop's delay is not known */
    VLDPD_TRACKING,  /* the set in force has been checked, or was not the tracker's choice */
    VLDPD_CHECKING,  /* it has yet to be checked */
    VLDPD_STOPPED    /* after VLDPD_WRONG_CORE */
};

struct vldpd_complex {
    float re, im;
};

struct vldpd_description; /* generated for each core, with its working memory */

struct vldpd_tracker {
    /* Settings, which may be changed between steps. */
    uint32_t window;   /* samples in which the largest peak is sought */
    uint32_t patience; /* steps for which a capture is awaited, before the signal counts as silent */
    float step;        /* the largest share of a correction that one update takes */
    float narrowest;   /* the least bandwidth that is tracked, as a share of the design signal's */

    /* To be read. Errors are powers, as shares of the signal's. */
    enum vldpd_state state;
    enum vldpd_reason reason; /* the last, other than VLDPD_WAITING */
    uint32_t updates, rollbacks;
    float delay; /* of the loop, in samples */
    float error; /* in the last capture that could be used, with its noise */

    /* The tracker's own. */
    const struct vldpd_description *core;
    struct vldpd_bus bus;
    uint32_t waited, loop_delay;
    int armed, bypassed, from_design, checked, limited, drifting, squashed, failures;
    float leakage, change, checked_peak;
    uint32_t captures, times[10]; /* of the last captures at full power, the newest first */
    float distances[10];          /* from the designed set, after each of them */
};

/* Takes over whatever set the core holds, or its bypass. Call it again after a reset of the core, or after loading
 * an image by other means. Gives VLDPD_WAITING or VLDPD_WRONG_CORE. */
enum vldpd_reason vldpd_tracker_start(
    struct vldpd_tracker *tracker, const struct vldpd_description *core, struct vldpd_bus bus);

/* Never waits: it starts a capture, or finds it unfinished, or works on it. */
enum vldpd_reason vldpd_tracker_step(struct vldpd_tracker *tracker);

/* Fills an image's `words` with the best set that a capture has confirmed: the one to keep for the next start.
 * Gives 0, and no words, if there is none. */
int vldpd_tracker_checked_words(const struct vldpd_tracker *tracker, int32_t *words);

const char *vldpd_reason_text(enum vldpd_reason reason);

#ifdef __cplusplus
}
#endif
#endif
