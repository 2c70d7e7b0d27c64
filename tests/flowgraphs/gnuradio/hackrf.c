/* A stand-in for libhackrf, under the real SoapyHackRF module.
 *
 * What is transmitted goes to the file $ANTENNA, and what is received comes from it. The radio has
 * no clock: it leaves out the transfers of an underflow, so that a busy machine spoils no burst.
 * Settings are printed, and those that a HackRF does not have end the process.
 */
#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { TRANSFER_BYTES = 262144 };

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
static atomic_int streaming;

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
    return pthread_create(&usb, NULL, work, NULL);
}

static int stop(void) { return atomic_exchange(&streaming, 0) ? pthread_join(usb, NULL) : 0; }

static int set(const char *name, double value, double least, double most, long step) {
    printf("%s %.0f\n", name, value);
    fflush(stdout);
    if (value < least || value > most || (long)value % step) abort();
    return 0;
}

int hackrf_start_tx(void *d, callback f, void *context) { return start(transmit, f, context); }
int hackrf_start_rx(void *d, callback f, void *context) { return start(receive, f, context); }
int hackrf_stop_tx(void *d) { return stop(); }
int hackrf_stop_rx(void *d) { return stop(); }
int hackrf_is_streaming(void *d) { return streaming; }

int hackrf_set_sample_rate(void *d, double hz) { return set("rate", hz, 2e6, 20e6, 1); }
int hackrf_set_freq(void *d, uint64_t hz) { return set("frequency", hz, 1e6, 6e9, 1); }
int hackrf_set_lna_gain(void *d, uint32_t db) { return set("lna", db, 0, 40, 8); }
int hackrf_set_vga_gain(void *d, uint32_t db) { return set("vga", db, 0, 62, 2); }
int hackrf_set_txvga_gain(void *d, uint32_t db) { return set("txvga", db, 0, 47, 1); }
int hackrf_set_amp_enable(void *d, uint8_t on) { return set("amplifier", on, 0, 1, 1); }
int hackrf_set_baseband_filter_bandwidth(void *d, uint32_t hz) {
    return set("bandwidth", hz, 1.75e6, 28e6, 1);
}
uint32_t hackrf_compute_baseband_filter_bw(uint32_t hz) { return hz; }
uint32_t hackrf_compute_baseband_filter_bw_round_down_lt(uint32_t hz) { return hz; }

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
