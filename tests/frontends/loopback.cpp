// A SoapySDR driver without a radio. It transmits by appending cf32 samples to a file, and
// receives by following that file, so the two ends may be different processes.
//
// Device arguments, after driver=loopback:
//   path=FILE     the air
//   log=FILE      a line for each setting, end of burst and step of the stream's life
//   short=N       move from 1 to N samples a call
//   timeouts=N    every Nth call times out
//   overflows=N   every Nth read loses `drop` samples (default 100) and says so
//   abrupt=1      report those losses with END_ABRUPT instead of an error code
//   timed=1       stamp reads with their time
//   underflows=N  every Nth write queues an underflow event
//   status=0      do not support readStreamStatus
//   fail=N        calls from the Nth on end in a stream error
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <deque>
#include <stdexcept>

namespace {

using SoapySDR::Kwargs;
using SoapySDR::Stream;
using std::string;

constexpr size_t SAMPLE = 8;
// Like a real driver, this one sends only full transfers until the burst ends.
constexpr size_t TRANSFER = 1024 * SAMPLE;

class Loopback : public SoapySDR::Device {
public:
    explicit Loopback(const Kwargs &given) : args(given) {
        if (!args.count("path")) throw std::runtime_error("loopback needs path=FILE");
    }
    ~Loopback() override { note("unmake"); }

    size_t getNumChannels(int) const override { return 1; }
    std::vector<string> listAntennas(int, size_t) const override { return {"A", "B"}; }
    void setAntenna(int, size_t, const string &name) override { note("antenna " + name); }
    void setBandwidth(int, size_t, double value) override { note("bandwidth", value); }
    SoapySDR::Range getGainRange(int, size_t) const override { return {0, 60}; }
    void setGain(int, size_t, double value) override { note("gain", gain = value); }
    double getGain(int, size_t) const override { return gain; }
    SoapySDR::RangeList getFrequencyRange(int, size_t) const override { return {{1e6, 6e9}}; }
    void setFrequency(int, size_t, double value, const Kwargs &) override {
        note("frequency", frequency = value);
    }
    double getFrequency(int, size_t) const override { return frequency; }
    void setSampleRate(int, size_t, double value) override {
        note("rate", rate = std::min(value, 20e6));
    }
    double getSampleRate(int, size_t) const override { return rate; }

    Stream *setupStream(int direction, const string &format, const std::vector<size_t> &,
                        const Kwargs &) override {
        if (format != "CF32") throw std::runtime_error("loopback has only CF32");
        const int mode = direction == SOAPY_SDR_TX ? O_WRONLY | O_APPEND : O_RDONLY;
        file = open(args["path"].c_str(), mode | O_CREAT, 0600);
        if (file < 0) throw std::runtime_error("cannot open " + args["path"]);
        return reinterpret_cast<Stream *>(this);
    }
    int activateStream(Stream *, int, long long, size_t) override { return activate(true); }
    int deactivateStream(Stream *, int, long long) override { return activate(false); }
    void closeStream(Stream *) override {
        close(file);
        note("close");
    }

    int readStream(Stream *, void *const *buffers, size_t wanted, int &flags, long long &timeNs,
                   long timeoutUs) override {
        flags = 0;
        for (long waited = 0; !active || !available(); waited += 1000) {
            if (waited >= timeoutUs) return SOAPY_SDR_TIMEOUT;
            usleep(1000);
        }
        if (const int error = injectedError()) return error;
        const size_t drop = number("drop", 100);
        const bool overflow = every("overflows") && available() > drop + 1;
        if (overflow && !number("abrupt")) {
            position += drop;
            return SOAPY_SDR_OVERFLOW;
        }
        const size_t count = std::min(portion(wanted), available() - (overflow ? drop + 1 : 0));
        if (pread(file, buffers[0], count * SAMPLE, position * SAMPLE) != ssize_t(count * SAMPLE))
            return SOAPY_SDR_STREAM_ERROR;
        if (number("timed")) {
            flags |= SOAPY_SDR_HAS_TIME;
            timeNs = 1700000000000000000LL + std::llround(position * 1e9 / rate);
        }
        if (overflow) flags |= SOAPY_SDR_END_ABRUPT;
        position += count + (overflow ? drop : 0);
        return count;
    }

    int writeStream(Stream *, const void *const *buffers, size_t offered, int &flags, long long,
                    long) override {
        if (!active) return SOAPY_SDR_STREAM_ERROR;
        if (const int error = injectedError()) return error;
        if (every("underflows")) events.push_back(SOAPY_SDR_UNDERFLOW);
        const size_t count = portion(offered);
        held.append(static_cast<const char *>(buffers[0]), count * SAMPLE);
        position += count;
        const bool ends = (flags & SOAPY_SDR_END_BURST) && count == offered;
        const size_t bytes = ends ? held.size() : held.size() / TRANSFER * TRANSFER;
        if (write(file, held.data(), bytes) != ssize_t(bytes)) return SOAPY_SDR_STREAM_ERROR;
        held.erase(0, bytes);
        if (ends) {
            note("burst_end", position);
            events.push_back(0);
        }
        return count;
    }

    int readStreamStatus(Stream *, size_t &, int &flags, long long &, long timeoutUs) override {
        if (!number("status", 1)) return SOAPY_SDR_NOT_SUPPORTED;
        if (events.empty()) {
            usleep(timeoutUs);
            return SOAPY_SDR_TIMEOUT;
        }
        const int event = events.front();
        events.pop_front();
        flags = event == 0 ? SOAPY_SDR_END_BURST : 0;
        return event;
    }

private:
    size_t number(const string &key, size_t otherwise = 0) const {
        return args.count(key) ? std::stoul(args.at(key)) : otherwise;
    }
    bool every(const string &key) const { return number(key) && calls % number(key) == 0; }
    int injectedError() {
        ++calls;
        if (number("fail") && calls >= number("fail")) return SOAPY_SDR_STREAM_ERROR;
        return every("timeouts") ? SOAPY_SDR_TIMEOUT : 0;
    }
    size_t portion(size_t most) const {
        return number("short") ? std::min(most, 1 + calls * 7919 % number("short")) : most;
    }
    size_t available() const {
        struct stat status;
        return fstat(file, &status) == 0 ? status.st_size / SAMPLE - position : 0;
    }
    int activate(bool on) {
        note((active = on) ? "activate" : "deactivate");
        return 0;
    }
    void note(const string &what, double value) const {
        note(what + " " + std::to_string(std::llround(value)));
    }
    void note(const string &line) const {
        if (!args.count("log")) return;
        if (FILE *log = std::fopen(args.at("log").c_str(), "a")) {
            std::fprintf(log, "%s\n", line.c_str());
            std::fclose(log);
        }
    }

    Kwargs args;
    double rate = 1e6, frequency = 100e6, gain = 0;
    int file = -1;
    bool active = false;
    size_t calls = 0, position = 0;
    string held;
    std::deque<int> events;
};

SoapySDR::KwargsList find(const Kwargs &args) { return {args}; }
SoapySDR::Device *make(const Kwargs &args) { return new Loopback(args); }
SoapySDR::Registry registration("loopback", &find, &make, SOAPY_SDR_ABI_VERSION);

}  // namespace
