/* The tracker on registers in memory, so that it can run on any processor with no Verilog. tracker_rig.py drives it.
 *
 * It reads the words after reset. Then for each step it reads a capture, and writes the reason, the bypass, the loop's
 * delay and the words in force. A 1 before a capture makes the bus spoil the step's first coefficient.
 */
#include <stdio.h>
#include <string.h>

#include "vldpd_internal.h"

#define MOST_WORDS 32768

extern const struct vldpd_description vldpd_core_description;

static uint32_t registers[64], shadow[MOST_WORDS], active[MOST_WORDS], capture[VLDPD_SAMPLES][2], faulty;

static uint32_t get(void *context, uint32_t offset)
{
    (void)context;
    if (offset >= VLDPD_COEFFICIENTS_OFFSET) return shadow[(offset - VLDPD_COEFFICIENTS_OFFSET) / 4];
    if (offset == VLDPD_CAPTURE_OFFSET) return 2;
    if (offset == VLDPD_CAPTURE_SIGNAL_OFFSET || offset == VLDPD_CAPTURE_FEEDBACK_OFFSET)
        return capture[registers[VLDPD_CAPTURE_INDEX_OFFSET / 4]][offset == VLDPD_CAPTURE_FEEDBACK_OFFSET];
    return registers[offset / 4];
}

static void put(void *context, uint32_t offset, uint32_t word)
{
    (void)context;
    if (offset >= VLDPD_COEFFICIENTS_OFFSET) shadow[(offset - VLDPD_COEFFICIENTS_OFFSET) / 4] = word ^ faulty, faulty = 0;
    else if (offset == VLDPD_COMMIT_OFFSET) memcpy(active, shadow, sizeof(uint32_t) * (size_t)vldpd_core_description.words);
    else registers[offset / 4] = word;
}

int main(void)
{
    static struct vldpd_tracker tracker;
    const struct vldpd_bus bus = {get, put, NULL};
    const size_t words = (size_t)vldpd_core_description.words;
    registers[VLDPD_IDENTITY_OFFSET / 4] = 0x56445044u;
    registers[VLDPD_STRUCTURE_LOW_OFFSET / 4] = vldpd_core_description.structure_low;
    registers[VLDPD_STRUCTURE_HIGH_OFFSET / 4] = vldpd_core_description.structure_high;
    if (words > MOST_WORDS || fread(shadow, 4, words, stdin) != words) return 1;
    put(NULL, VLDPD_COMMIT_OFFSET, 1);
    if (vldpd_tracker_start(&tracker, &vldpd_core_description, bus) != VLDPD_WAITING) return 1;
    while (fread(&faulty, 4, 1, stdin) && fread(capture, sizeof capture, 1, stdin)) {
        vldpd_tracker_step(&tracker);
        puts(vldpd_reason_text(vldpd_tracker_step(&tracker)));
        fwrite(&registers[VLDPD_BYPASS_OFFSET / 4], 4, 1, stdout);
        fwrite(&tracker.loop_delay, 4, 1, stdout);
        fwrite(active, 4, words, stdout);
        fflush(stdout);
    }
    return 0;
}
