/* The air between stand-in radios, in real time and across processes.
 *
 * Each transmitter has a file in the folder $AIR, named PID-FREQUENCY-RATE. It holds its 8-bit
 * samples, placed by the time since $AIR_EPOCH, and has holes for silence. A receiver adds up the
 * files of its own rate, each moved to its frequency, with DC and noise.
 *
 *   $AIR_LOSS_DB   the signal arrives as it was sent if the receiver's gain is this (default 36)
 *   $AIR_PPM       how fast this process's crystal runs; it moves frequencies alone
 *   $AIR/unplugged if this file exists, the radios stop without a word
 */
#include <dirent.h>
#include <fcntl.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { AIR_MAX_SAMPLES = 131072 };

static double air_variable(const char *name, double otherwise) {
    return getenv(name) ? atof(getenv(name)) : otherwise;
}

/* The number of the sample that is on the air. */
static int64_t air_now(double rate) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (now.tv_sec + 1e-9 * now.tv_nsec - air_variable("AIR_EPOCH", 0)) * rate;
}

static int air_unplugged(void) {
    char path[4096];
    snprintf(path, sizeof path, "%s/unplugged", getenv("AIR"));
    return !access(path, F_OK);
}

/* Waits for a sample's time, and at least a moment, as USB would. False if told to stop. */
static int air_wait(int64_t sample, double rate, volatile int *running) {
    do usleep(4000);
    while (*running && air_now(rate) < sample);
    return *running && !air_unplugged();
}

static double air_tuned(double frequency) {
    return frequency * (1 + 1e-6 * air_variable("AIR_PPM", 0));
}

static int air_open(double frequency, double rate) {
    char path[4096];
    const char *folder = getenv("AIR");
    snprintf(path, sizeof path, "%s/%d-%.0f-%.0f", folder, getpid(), air_tuned(frequency), rate);
    return open(path, O_WRONLY | O_CREAT, 0600);
}

static void air_send(int file, int64_t start, const void *samples, size_t count) {
    if (pwrite(file, samples, 2 * count, 2 * start) < 0) abort();
}

/* What was queued for later is never sent. */
static void air_close(int file, double rate) {
    if (ftruncate(file, 2 * air_now(rate))) abort();
    close(file);
}

static void air_add(float *sum, const int8_t *sent, size_t count, int64_t start, double cycles) {
    double phase = 2 * M_PI * fmod(cycles * start, 1);
    double re = cos(phase), im = sin(phase);
    const double step_re = cos(2 * M_PI * cycles), step_im = sin(2 * M_PI * cycles);
    for (size_t n = 0; n < 2 * count; n += 2) {
        sum[n] += sent[n] * re - sent[n + 1] * im;
        sum[n + 1] += sent[n] * im + sent[n + 1] * re;
        double next = re * step_re - im * step_im;
        im = re * step_im + im * step_re;
        re = next;
    }
}

/* One thread at a time. */
static void air_receive(int8_t *out, size_t count, int64_t start, double frequency, double rate,
                        double gain_db) {
    static float sum[2 * AIR_MAX_SAMPLES];
    static int8_t sent[2 * AIR_MAX_SAMPLES];
    static uint32_t state = 1;
    memset(sum, 0, 2 * count * sizeof *sum);
    DIR *folder = opendir(getenv("AIR"));
    for (struct dirent *entry; (entry = readdir(folder));) {
        long pid, their_frequency, their_rate;
        if (sscanf(entry->d_name, "%ld-%ld-%ld", &pid, &their_frequency, &their_rate) < 3) continue;
        double cycles = (their_frequency - air_tuned(frequency)) / rate;
        if (fabs(their_rate - rate) > 1 || fabs(cycles) > 0.5) continue;
        int file = openat(dirfd(folder), entry->d_name, O_RDONLY);
        ssize_t size = pread(file, sent, 2 * count, 2 * start);
        close(file);
        if (size > 0) air_add(sum, sent, size / 2, start, cycles);
    }
    closedir(folder);
    float gain = pow(10, (gain_db - air_variable("AIR_LOSS_DB", 36)) / 20);
    for (size_t n = 0; n < 2 * count; n++) {
        state = state * 1664525 + 1013904223;
        float noise = ((int)(state >> 24) + (int)(state >> 16 & 255) - 255) / 128.f;
        int value = (int)(gain * sum[n] + noise + 1000 + 3.5f) - 1000; /* with a DC of 3 */
        out[n] = value > 127 ? 127 : value < -128 ? -128 : value;
    }
}
