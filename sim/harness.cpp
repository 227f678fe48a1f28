// The source, sink and checker of bench.py, compiled, for checks of millions of samples. harness.py drives it.
//
// Arguments: the latency, a seed, the file for the verdict, and the spacing of samples. Standard input holds the bursts:
// a Header, then for each beat the bytes of its sample and of its word. IN_BYTES, OUT_BYTES, TREADY, RAND_RESET
// and IDLE_INPUTS come from the compiler.
#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <vector>
#ifdef _WIN32
#include <fcntl.h>
#include <io.h>
#endif

#include "Vtop.h"
#include "verilated.h"

double sc_time_stamp() { return 0; }

namespace harness {

struct Header {
    uint64_t beats, cut;
    double gaps, stalls;
};

struct Beat {
    unsigned char sample[IN_BYTES], word[OUT_BYTES];
    bool last;
    uint64_t accepted_at;
};

uint64_t state;

// Steele, Lea and Flood's SplitMix64.
uint64_t random_bits() {
    uint64_t z = state += 0x9e3779b97f4a7c15;
    z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
    z = (z ^ z >> 27) * 0x94d049bb133111eb;
    return z ^ z >> 31;
}

uint64_t between(uint64_t low, uint64_t high) { return low + random_bits() % (high - low + 1); }

// Whether to rest in each clock: mostly at random, now and then for long enough to fill or drain.
struct Rests {
    double chance;
    uint64_t longest, resting = 0, mixed = 0, busy = 0;

    bool next() {
        if (!chance) return false;
        if (!(resting || mixed || busy)) {
            resting = between(longest / 2, longest);
            mixed = between(longest, 16 * longest);
            busy = longest;
        }
        if (resting) return resting--;
        if (mixed) return mixed--, random_bits() * 0x1p-64 < chance;
        return busy--, false;
    }
};

struct Bench {
    Vtop core;
    uint64_t drain, spacing;
    FILE* verdict;
    uint64_t bursts = 0, words = 0, latency = 0, waits = 0, sent = 0, received = 0;

    void drive(const Beat* beat, bool ready) {
        unsigned char idle[IN_BYTES];
        if (!beat)
            for (int at = 0; at < IN_BYTES; at += 8) {
                const uint64_t bits = random_bits();
                memcpy(idle + at, &bits, std::min(8, IN_BYTES - at));
            }
        memcpy(&core.s_axis_tdata, beat ? beat->sample : idle, IN_BYTES);
        core.s_axis_tvalid = beat != nullptr;
        core.s_axis_tlast = beat ? beat->last : random_bits() & 1;
#if TREADY
        core.m_axis_tready = ready;
#endif
        core.aclk = 0;
        core.eval();
    }

    bool takes() const {
#if TREADY
        return core.s_axis_tready;
#else
        return true;
#endif
    }

    void rise() {
        core.aclk = 1;
        core.eval();
    }

    void print(const void* bytes) {
        fputc(' ', verdict);
        for (int at = OUT_BYTES; at--;) fprintf(verdict, "%02x", static_cast<const unsigned char*>(bytes)[at]);
    }

    // The fault, then in hexadecimal: the burst, beats out and in, tlast seen, and the words seen and wanted.
    [[noreturn]] void fail(const char* fault, const Beat& wanted) {
        using Number = unsigned long long;
        fprintf(verdict, "%s %llx %llx %llx %x", fault, Number(bursts), Number(received), Number(sent),
                core.m_axis_tlast);
        print(&core.m_axis_tdata);
        print(wanted.word);
        exit(0);
    }

    void reset() {
        core.aresetn = 0;
        drive(nullptr, bursts & 1);
        core.s_axis_tvalid = bursts > 0;
        core.eval();
        rise();
        core.aresetn = 1;
    }

    void play(const Header& burst) {
        uint64_t room = 1024;
        while (room < 16 * drain) room *= 2;
        std::vector<Beat> in_flight(room);
        Rests gaps{burst.gaps, drain / 2}, stalls{burst.stalls, 2 * drain};
        const bool steady = !(burst.gaps || burst.stalls);
        bool offering = false, held = false;
        sent = received = 0;
        for (uint64_t clock = 1, quiet = 0, due = 0; received < burst.beats || quiet < drain; clock++) {
            if (burst.cut && sent == burst.beats) return;
            Beat &next = in_flight[sent & (room - 1)], &oldest = in_flight[received & (room - 1)];
            if (!offering && sent < burst.beats && (TREADY || clock >= due) && !gaps.next()) {
                if (fread(&next, IN_BYTES + OUT_BYTES, 1, stdin) != 1) exit(1);
                next.last = random_bits() % 8 == 0;
                offering = true;
            }
            const bool waiting = burst.stalls && received % 64 == 1 && !held;
            const bool ready = received == burst.beats || !(stalls.next() || waiting);
            drive(offering ? &next : nullptr, ready);
            quiet++;

            if (offering && takes()) {
                next.accepted_at = clock, due = clock + spacing;
                sent++, offering = false, quiet = 0;
            } else if (offering && steady && sent && clock >= due) {
                waits++;
            }
            if (core.m_axis_tvalid) {
                if (received == sent) fail("extra", oldest);
                if (memcmp(&core.m_axis_tdata, oldest.word, OUT_BYTES) || core.m_axis_tlast != oldest.last)
                    fail(held ? "changed" : "differs", oldest);
                if (ready) {
                    if (steady) latency = std::max(latency, clock - oldest.accepted_at);
                    words++, received++, quiet = 0;
                }
            } else if (held) {
                fail("fell", oldest);
            }
            held = core.m_axis_tvalid && !ready;
            if (quiet > 8 * drain + 200 || sent - received == room) fail("hangs", oldest);
            rise();
            if (core.contextp()->gotFinish()) exit(1);
        }
    }
};

}  // namespace harness

int main(int, char** arguments) {
    using Number = unsigned long long;
    Verilated::randReset(RAND_RESET);
    Verilated::randSeed(1);
    static harness::Bench bench;
#define IDLE(port) memset(&bench.core.port, 0, sizeof bench.core.port);
    IDLE_INPUTS
#ifdef _WIN32
    _setmode(0, _O_BINARY);  // in text mode, standard input would end at the first byte 0x1A
#endif
    bench.drain = 2 * strtoull(arguments[1], nullptr, 10) + 8;
    bench.spacing = strtoull(arguments[4], nullptr, 10);
    harness::state = strtoull(arguments[2], nullptr, 10);
    if (!(bench.verdict = fopen(arguments[3], "w"))) return 1;
    for (harness::Header burst; fread(&burst, sizeof burst, 1, stdin) == 1; bench.bursts++) {
        bench.reset();
        bench.play(burst);
    }
    fprintf(bench.verdict, "passed %llx %llx %llx %llx", Number(bench.bursts), Number(bench.words),
            Number(bench.latency), Number(bench.waits));
}
