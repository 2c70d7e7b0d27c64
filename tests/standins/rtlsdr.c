/* A stand-in for librtlsdr, with an R820T, under the real SoapyRTLSDR module or the real rtl_tcp.
 *
 * It receives from air.h in real time, in buffers of the real size.
 */
#include <errno.h>

#include "air.h"

typedef void (*callback)(unsigned char *, uint32_t, void *);

static uint32_t frequency, rate = 2048000;
static int ppm, gain, manual;
static volatile int running;

int rtlsdr_read_async(void *d, callback driver, void *context, uint32_t buffers, uint32_t size) {
    static int8_t buffer[2 * AIR_MAX_SAMPLES];
    size = size ? size : sizeof buffer;
    running = 1;
    uint32_t counted = rate;
    for (int64_t next = air_now(rate); air_wait(next + size / 2, counted, &running);) {
        if (counted != rate) {
            next = air_now(counted = rate);
            continue;
        }
        /* Until it is given a gain of its own, the tuner's AGC holds the signal far too low. */
        air_receive(buffer, size / 2, next, frequency / (1 + 1e-6 * ppm), rate,
                    manual ? gain / 10.0 : -99);
        for (uint32_t n = 0; n < size; n++) buffer[n] ^= 0x80;
        driver((unsigned char *)buffer, size, context);
        next += size / 2;
    }
    return 0;
}

int rtlsdr_cancel_async(void *d) { return running = 0; }

int rtlsdr_set_sample_rate(void *d, uint32_t hz) {
    if (hz <= 225000 || hz > 3200000 || (hz > 300000 && hz <= 900000)) return -EINVAL;
    return rate = hz, 0;
}
int rtlsdr_set_freq_correction(void *d, int value) { return value == ppm ? -2 : (ppm = value, 0); }
int rtlsdr_set_center_freq(void *d, uint32_t hz) { return frequency = hz, 0; }
int rtlsdr_set_tuner_gain(void *d, int tenths) { return gain = tenths, 0; }
int rtlsdr_set_tuner_gain_mode(void *d, int on) { return manual = on, 0; }
uint32_t rtlsdr_get_sample_rate(void *d) { return rate; }
uint32_t rtlsdr_get_center_freq(void *d) { return frequency; }
int rtlsdr_get_freq_correction(void *d) { return ppm; }
int rtlsdr_get_tuner_gain(void *d) { return gain; }
int rtlsdr_get_tuner_type(void *d) { return 5; }
int rtlsdr_get_tuner_gains(void *d, int *gains) {
    if (gains) gains[0] = 0, gains[1] = 496;
    return 2;
}

uint32_t rtlsdr_get_device_count(void) { return 1; }
const char *rtlsdr_get_device_name(uint32_t index) { return "stand-in"; }
int rtlsdr_get_index_by_serial(const char *serial) { return 0; }
int rtlsdr_open(void **d, uint32_t index) { return *d = &rate, 0; }
int rtlsdr_get_device_usb_strings(uint32_t index, char *maker, char *product, char *serial) {
    strcpy(maker, "none"), strcpy(product, "stand-in"), strcpy(serial, "00000001");
    return 0;
}

int rtlsdr_close(void *d) { return 0; }
int rtlsdr_reset_buffer(void *d) { return 0; }
int rtlsdr_set_agc_mode(void *d, int on) { return 0; }
int rtlsdr_set_bias_tee(void *d, int on) { return 0; }
int rtlsdr_set_direct_sampling(void *d, int on) { return 0; }
int rtlsdr_set_offset_tuning(void *d, int on) { return 0; }
int rtlsdr_set_testmode(void *d, int on) { return 0; }
int rtlsdr_set_tuner_bandwidth(void *d, uint32_t hz) { return 0; }
int rtlsdr_set_tuner_if_gain(void *d, int stage, int tenths) { return 0; }
int rtlsdr_set_xtal_freq(void *d, uint32_t chip, uint32_t tuner) { return 0; }
