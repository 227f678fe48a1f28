/* Sends the Linux program's accesses to test_linux_program.py, which plays the core. Its pauses take no time.
 * A request is the offset, 1 for a write, and the word. An answer is the word, and 1 for SLVERR.
 */
#define _POSIX_C_SOURCE 200809L
#define _FILE_OFFSET_BITS 64
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

static inline uint32_t piped(uint32_t offset, uint32_t writes, uint32_t word)
{
    const uint32_t request[3] = {offset, writes, word};
    uint32_t answer[2];
    if (write(0, request, sizeof request) != sizeof request || read(0, answer, sizeof answer) != sizeof answer) _exit(3);
    if (answer[1]) raise(SIGBUS);
    return answer[0];
}

#define READ_WORD(offset) piped(offset, 0, 0)
#define WRITE_WORD(offset, word) piped(offset, 1, word)
#define nanosleep(pause, left) (void)(pause)
