/* A stand-in for libhackrf, under the real SoapyHackRF module.
 *
 * With $AIR, the radio is on air.h in real time. As libhackrf does, it fills four transfers when it
 * starts, keeps four in flight, and throws them away when it is stopped.
 *
 * With $ANTENNA, it transmits to that file and receives from it. It then has no clock: it leaves out
 * the transfers of an underflow, so that a busy machine spoils no burst.
 *
 * Settings are logged to $HACKRF_LOG, and those that a HackRF does not have end the process.
 */
#include <pthread.h>

#include "air.h"

enum { TRANSFER_BYTES = 262144, TRANSFER_SAMPLES = TRANSFER_BYTES / 2, IN_FLIGHT = 4 };

struct transfer {
    void *device;
    uint8_t *buffer;
    int capacity, valid;
    void *rx_context, *tx_context;
};
struct device_list {
    char **serials;
    int *board_ids, *indices, count;
    void **usb_devices;
    int usb_count;
};
typedef int (*callback)(struct transfer *);

static struct device_list devices = {.count = 1};
static uint8_t buffer[TRANSFER_BYTES], silence[TRANSFER_BYTES];
static struct transfer transfer = {&devices, buffer, TRANSFER_BYTES, TRANSFER_BYTES};
static callback driver;
static pthread_t usb;
static volatile int streaming;
static double rate, frequency, lna, vga, amplifier;

static void note(const char *name, double value) {
    FILE *log = fopen(getenv("HACKRF_LOG"), "a");
    fprintf(log, "%s %.0f\n", name, value);
    fclose(log);
}

static void *transmit_on_air(void *unused) {
    note("transmitting", frequency);
    int air = air_open(frequency, rate);
    int64_t next = air_now(rate) + IN_FLIGHT * TRANSFER_SAMPLES; /* the first ones were empty */
    while (air_wait(next - (IN_FLIGHT - 1) * TRANSFER_SAMPLES, rate, &streaming)) {
        if (driver(&transfer)) break;
        air_send(air, next, buffer, TRANSFER_SAMPLES);
        next += TRANSFER_SAMPLES;
    }
    air_close(air, rate);
    note("transmitting", 0);
    return NULL;
}

static void *receive_on_air(void *unused) {
    int64_t next = air_now(rate);
    for (; air_wait(next + TRANSFER_SAMPLES, rate, &streaming); next += TRANSFER_SAMPLES) {
        double gain = lna + vga + 14 * amplifier;
        air_receive((int8_t *)buffer, TRANSFER_SAMPLES, next, frequency, rate, gain);
        driver(&transfer);
    }
    return NULL;
}

static void *transmit(void *unused) {
    FILE *antenna = fopen(getenv("ANTENNA"), "wb");
    while (streaming && !driver(&transfer)) {
        if (memcmp(buffer, silence, TRANSFER_BYTES)) {
            fwrite(buffer, 1, TRANSFER_BYTES, antenna);
            fflush(antenna);
        } else {
            usleep(10000);
        }
    }
    fclose(antenna);
    return NULL;
}

static void *receive(void *unused) {
    FILE *antenna = fopen(getenv("ANTENNA"), "rb");
    while (streaming) {
        usleep(100000);
        memset(buffer, 0, TRANSFER_BYTES);
        fread(buffer, 1, TRANSFER_BYTES, antenna);
        driver(&transfer);
    }
    fclose(antenna);
    return NULL;
}

static int start(void *(*work)(void *), callback function, void *context) {
    driver = function;
    transfer.rx_context = transfer.tx_context = context;
    streaming = 1;
    for (int n = 0; work == transmit_on_air && n < IN_FLIGHT; n++) driver(&transfer);
    return pthread_create(&usb, NULL, work, NULL);
}

static int stop(void) { return streaming ? streaming = 0, pthread_join(usb, NULL) : 0; }

static int set(const char *name, double value, double least, double most, long step) {
    note(name, value);
    if (value < least || value > most || (long)value % step) abort();
    return 0;
}

int hackrf_start_tx(void *d, callback f, void *context) {
    return start(getenv("AIR") ? transmit_on_air : transmit, f, context);
}
int hackrf_start_rx(void *d, callback f, void *context) {
    return start(getenv("AIR") ? receive_on_air : receive, f, context);
}
int hackrf_stop_tx(void *d) { return stop(); }
int hackrf_stop_rx(void *d) { return stop(); }
int hackrf_is_streaming(void *d) { return streaming; }

int hackrf_set_sample_rate(void *d, double hz) { return set("rate", rate = hz, 1e6, 20e6, 1); }
int hackrf_set_freq(void *d, uint64_t hz) { return set("frequency", frequency = hz, 1e6, 6e9, 1); }
int hackrf_set_lna_gain(void *d, uint32_t db) {
    lna = db & ~7; /* as libhackrf rounds it */
    return set("lna", db, 0, 40, 1);
}
int hackrf_set_vga_gain(void *d, uint32_t db) { return set("vga", vga = db, 0, 62, 2); }
int hackrf_set_txvga_gain(void *d, uint32_t db) { return set("txvga", db, 0, 47, 1); }
int hackrf_set_amp_enable(void *d, uint8_t on) { return set("amplifier", amplifier = on, 0, 1, 1); }
int hackrf_set_baseband_filter_bandwidth(void *d, uint32_t hz) {
    return set("bandwidth", hz, 1.75e6, 28e6, 1);
}
uint32_t hackrf_compute_baseband_filter_bw(uint32_t hz) { return fmax(hz, 1.75e6); }
uint32_t hackrf_compute_baseband_filter_bw_round_down_lt(uint32_t hz) { return fmax(hz, 1.75e6); }

struct device_list *hackrf_device_list(void) { return &devices; }
int hackrf_device_list_open(void *list, int index, void **d) { return *d = &devices, 0; }
int hackrf_open_by_serial(const char *serial, void **d) { return *d = &devices, 0; }
int hackrf_board_id_read(void *d, uint8_t *id) { return *id = 2, 0; }
int hackrf_board_partid_serialno_read(void *d, uint32_t *ids) { return memset(ids, 7, 24), 0; }
int hackrf_version_string_read(void *d, char *text, uint8_t size) { return *text = 0, 0; }
int hackrf_si5351c_read(void *d, uint16_t address, uint16_t *value) { return *value = 0, 0; }
const char *hackrf_board_id_name(int id) { return "stand-in"; }
const char *hackrf_error_name(int error) { return "error"; }

int hackrf_init(void) { return 0; }
int hackrf_exit(void) { return 0; }
int hackrf_close(void *d) { return 0; }
int hackrf_set_antenna_enable(void *d, uint8_t on) { return 0; }
void hackrf_device_list_free(void *list) {}
