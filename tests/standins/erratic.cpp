// A SoapySDR module, `driver=erratic`: a full-duplex radio on air.h that does all that a driver may.
//
// Its reads and writes are short at random, and some time out at once. It takes floats, and casts
// them without clipping. It holds a part-filled buffer until END_BURST. Its sample rates divide
// 48 MHz. It has a clock, and tells of an overflow by that alone.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Time.hpp>
#include <algorithm>
#include <random>

#include "air.h"

class Erratic : public SoapySDR::Device {
    using Size = const size_t;
    static constexpr size_t MTU = 4096;
    const double QUEUE_SECONDS;
    struct Direction {
        double frequency = 0, rate = 1e6, gain = 0;
        int64_t next = 0;
        std::minstd_rand random;
        size_t some(size_t count) { return random() % 8 ? 1 + random() % std::min(count, MTU) : 0; }
    } ways[2], &tx = ways[SOAPY_SDR_TX], &rx = ways[SOAPY_SDR_RX];
    std::vector<int8_t> held;
    int file = -1;
    bool inBurst = false, underflow = false, ending = false;

  public:
    Erratic(const SoapySDR::Kwargs &args)
        : QUEUE_SECONDS(args.count("queue") ? std::stod(args.at("queue")) : 2) {}

    size_t getNumChannels(const int) const override { return 1; }
    bool getFullDuplex(const int, Size) const override { return true; }
    std::vector<std::string> listAntennas(const int, Size) const override { return {"A", "B"}; }
    SoapySDR::Range getGainRange(const int, Size) const override { return {-10, 70}; }
    SoapySDR::RangeList getFrequencyRange(const int, Size) const override { return {{1e6, 6e9}}; }
    SoapySDR::RangeList getSampleRateRange(const int, Size) const override { return {{1e5, 4e6}}; }
    void setGain(const int way, Size, const double gain) override { ways[way].gain = gain; }
    double getSampleRate(const int way, Size) const override { return ways[way].rate; }
    void setSampleRate(const int way, Size, const double rate) override {
        ways[way].rate = 48e6 / round(48e6 / rate);
    }
    void setFrequency(const int way, Size, const double hz, const SoapySDR::Kwargs &) override {
        ways[way].frequency = hz;
    }

    SoapySDR::Stream *setupStream(const int way, const std::string &format,
                                  const std::vector<size_t> &, const SoapySDR::Kwargs &) override {
        if (format != "CF32") throw std::runtime_error("only CF32");
        return (SoapySDR::Stream *)&ways[way];
    }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return MTU; }

    int activateStream(SoapySDR::Stream *stream, const int, const long long, Size) override {
        if ((Direction *)stream == &tx) file = air_open(tx.frequency, tx.rate);
        else rx.next = air_now(rx.rate);
        return 0;
    }
    int deactivateStream(SoapySDR::Stream *stream, const int, const long long) override {
        if ((Direction *)stream == &tx) air_close(file, tx.rate);
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, Size wanted, int &flags,
                   long long &nanoseconds, const long) override {
        if (air_unplugged()) return SOAPY_SDR_STREAM_ERROR;
        size_t count = rx.some(wanted);
        if (!count) return SOAPY_SDR_TIMEOUT;
        if (air_now(rx.rate) > rx.next + QUEUE_SECONDS * rx.rate) rx.next = air_now(rx.rate);
        while (air_now(rx.rate) < rx.next + (int64_t)count) usleep(4000);
        int8_t values[2 * MTU];
        air_receive(values, count, rx.next, rx.frequency, rx.rate, rx.gain);
        for (size_t n = 0; n < 2 * count; n++) ((float *)buffers[0])[n] = values[n] / 128.f;
        flags = SOAPY_SDR_HAS_TIME;
        nanoseconds = SoapySDR::ticksToTimeNs(rx.next, rx.rate);
        rx.next += count;
        return count;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, Size offered, int &flags,
                    const long long, const long microseconds) override {
        if (air_unplugged()) return SOAPY_SDR_STREAM_ERROR;
        if (tx.next > air_now(tx.rate) + QUEUE_SECONDS * tx.rate) {
            usleep(microseconds);
            return SOAPY_SDR_TIMEOUT;
        }
        size_t count = tx.some(offered);
        if (!count) return SOAPY_SDR_TIMEOUT;
        const float *values = (const float *)buffers[0];
        for (size_t n = 0; n < 2 * count; n++) held.push_back((int)(128 * values[n]));
        bool end = count == offered && flags & SOAPY_SDR_END_BURST;
        if (size_t ready = held.size() / 2 / (end ? 1 : MTU) * (end ? 1 : MTU)) {
            if (tx.next < air_now(tx.rate)) {
                underflow = inBurst;
                tx.next = air_now(tx.rate) + 0.05 * tx.rate;
            }
            air_send(file, tx.next, held.data(), ready);
            held.erase(held.begin(), held.begin() + 2 * ready);
            tx.next += ready;
            inBurst = !(ending = end);
        }
        return count;
    }

    int readStreamStatus(SoapySDR::Stream *, size_t &, int &flags, long long &,
                         const long) override {
        if (underflow) return underflow = false, SOAPY_SDR_UNDERFLOW;
        if (!ending || air_now(tx.rate) < tx.next) return SOAPY_SDR_TIMEOUT;
        ending = false;
        flags = SOAPY_SDR_END_BURST;
        return 0;
    }
};

static SoapySDR::Registry registry(
    "erratic", [](const SoapySDR::Kwargs &) { return SoapySDR::KwargsList{{{"label", "Erratic"}}}; },
    [](const SoapySDR::Kwargs &args) -> SoapySDR::Device * { return new Erratic(args); },
    SOAPY_SDR_ABI_VERSION);
