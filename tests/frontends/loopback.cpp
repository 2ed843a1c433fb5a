// A SoapySDR driver without a radio. It transmits by appending cf32 samples to a file, and
// receives by following that file, so the two ends may be different processes.
//
// Device arguments, after driver=loopback:
//   path=FILE     the air
//   hears=FILE    be a full-duplex radio, which receives that file from its present end, and sends
//                 to the other in real time. Only `log` goes with it
//   log=FILE      a line for each setting, end of burst and step of the stream's life
//   short=N       move from 1 to N samples a call
//   timeouts=N    every Nth call times out
//   overflows=N   every Nth read loses `drop` samples (default 100) and says so
//   abrupt=1      report those losses with END_ABRUPT instead of an error code
//   timed=1       stamp reads with their time
//   underflows=N  every Nth write queues an underflow event
//   status=0      do not support readStreamStatus
//   fail=N        calls from the Nth on end in a stream error
//   radio=NAME    take on the habits that the source of a real driver shows:
//     hackrf   Ignores END_BURST, and sends full buffers of 131072 samples in real time, with four
//              in flight that stopping cancels. Underflows at the start and the end; with strict=1
//              also in between, as zeros. Setting the rate resets the filter. Has gain stages, a
//              setting and a stream argument. With mtu=N, as behind SoapyRemote, it reports that
//              MTU and takes no more in a write.
//     x300     setGainMode throws.
//     b200     Has that name, and stream arguments for more buffers. Has clock and time sources,
//              which it does not take from its device arguments.
//     pluto    Moves at most usb=N samples a second (3000000). Tells of no overflow and no time.
//              A failed write returns 3. Lists 70 MHz to 6 GHz, but outside 325 to 3800 MHz it keeps
//              its frequency, which starts at last=N Hz. Lists some rates and filters, and takes any.
//     rtlsdr   Only receives, at up to 3.2 MS/s. Its timestamps run at double speed. Lists
//              24 to 1764 MHz, and tunes below that once direct_samp is set.
//     lime     Tells of an overflow only by readStreamStatus and by the time.
//     bladerf  Wraps around at +1, confirms a burst at once, and drops what is unsent when it is
//              stopped. Its filter starts at 18 MHz. Lists a stream argument without a key.
//     sdrplay  Rounds its filter down to one of eight widths. Its gain stages are reductions.
//     airspy   Lists 2.5 and 10 MS/s and echoes any rate, but runs at 10 MS/s unless it is 2.5.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <deque>
#include <map>
#include <mutex>
#include <stdexcept>
#include <thread>

namespace {

using SoapySDR::ArgInfoList;
using SoapySDR::Kwargs;
using SoapySDR::RangeList;
using SoapySDR::Stream;
using std::string;

constexpr size_t SAMPLE = 8;
// Like a real driver, this one sends only full transfers until the burst ends.
constexpr size_t TRANSFER = 1024 * SAMPLE;
constexpr size_t HACKRF_BUFFER = 131072;
const std::vector<double> SDRPLAY_FILTERS = {2e5, 3e5, 6e5, 1536e3, 5e6, 6e6, 7e6, 8e6};

double now() {
    const auto time = std::chrono::steady_clock::now().time_since_epoch();
    return std::chrono::duration<double>(time).count();
}
void sleepUntil(double time) { usleep(std::max(0.0, time - now()) * 1e6); }

ArgInfoList listing(const std::vector<string> &keys, SoapySDR::ArgInfo::Type type) {
    ArgInfoList list(keys.size());
    for (size_t i = 0; i < keys.size(); ++i) list[i].key = keys[i], list[i].type = type;
    return list;
}

RangeList discrete(const std::vector<double> &values) {
    RangeList list;
    for (const double value : values) list.emplace_back(value, value);
    return list;
}

class Loopback : public SoapySDR::Device {
public:
    explicit Loopback(const Kwargs &given) : args(given) {
        if (!args.count("path")) throw std::runtime_error("loopback needs path=FILE");
        radio = args.count("radio") ? args["radio"] : "";
        if (radio == "rtlsdr") rate = 2.048e6;
        if (radio == "rtlsdr" || radio == "lime") args.emplace("timed", "1");
        if (radio == "pluto") args["status"] = "0", frequency = number("last", 2450000000);
    }
    ~Loopback() override { note("unmake"); }

    string getDriverKey() const override {
        const std::map<string, string> keys = {
            {"pluto", "PlutoSDR"}, {"hackrf", "HackRF"}, {"airspy", "Airspy"}};
        return keys.count(radio) ? keys.at(radio) : "Loopback";
    }
    string getHardwareKey() const override { return radio == "b200" ? "B210" : radio; }
    Kwargs getHardwareInfo() const override {
        Kwargs own;
        for (const char *key : {"log", "short", "timeouts", "overflows", "drop", "abrupt", "timed",
                                "underflows", "status", "fail", "radio", "strict", "usb", "mtu",
                                "last"})
            own[key] = args.count(key) ? args.at(key) : "";
        return own;
    }
    ArgInfoList getSettingInfo() const override {
        if (radio == "rtlsdr") return listing({"direct_samp"}, SoapySDR::ArgInfo::STRING);
        return radio == "hackrf" ? listing({"bias_tx"}, SoapySDR::ArgInfo::BOOL) : ArgInfoList();
    }
    void writeSetting(const string &key, const string &value) override {
        note(key + " " + value);
        if (key == "direct_samp") direct = value != "0";
    }
    std::vector<string> listClockSources() const override {
        if (radio != "b200") return {};
        return {"internal", "external"};
    }
    std::vector<string> listTimeSources() const override { return listClockSources(); }
    void setClockSource(const string &source) override { note("clock " + source); }
    void setTimeSource(const string &source) override { note("time " + source); }
    ArgInfoList getStreamArgsInfo(int direction, size_t) const override {
        const string frames = direction == SOAPY_SDR_RX ? "num_recv_frames" : "num_send_frames";
        if (radio == "bladerf") return listing({"buffers", ""}, SoapySDR::ArgInfo::INT);
        if (radio != "hackrf" && radio != "b200") return {};
        return listing({radio == "b200" ? frames : "buffers"}, SoapySDR::ArgInfo::INT);
    }
    size_t getNumChannels(int direction) const override {
        if (number("inputs")) return number("inputs");
        return radio != "rtlsdr" || direction == SOAPY_SDR_RX;
    }
    std::vector<string> listAntennas(int, size_t) const override { return {"A", "B"}; }
    void setAntenna(int, size_t, const string &name) override { note("antenna " + name); }
    void setBandwidth(int, size_t, double value) override {
        if (radio == "sdrplay")
            value = *(std::upper_bound(SDRPLAY_FILTERS.begin() + 1, SDRPLAY_FILTERS.end(), value) - 1);
        note("bandwidth", bandwidth = value);
    }
    double getBandwidth(int, size_t) const override {
        return radio == "bladerf" ? 18e6 : radio == "sdrplay" || radio == "pluto" ? bandwidth : 0;
    }
    RangeList getBandwidthRange(int direction, size_t) const override {
        if (radio == "sdrplay") return discrete(SDRPLAY_FILTERS);
        if (radio == "pluto") return discrete({2e5, 1e6, 2e6, 3e6, 10e6});
        if (radio == "lime") return {{direction == SOAPY_SDR_TX ? 5e6 : 1.4e6, 130e6}};
        return radio == "hackrf" ? RangeList{{1.75e6, 1.75e6}, {28e6, 28e6}} : RangeList();
    }
    std::vector<string> listGains(int direction, size_t) const override {
        if (radio == "sdrplay") return {"IFGR", "RFGR"};
        if (radio != "hackrf") return {};
        if (direction == SOAPY_SDR_TX) return {"VGA", "AMP"};
        return {"LNA", "AMP", "VGA"};
    }
    SoapySDR::Range getGainRange(int, size_t, const string &name) const override {
        return {0, name == "AMP" ? 14. : name == "LNA" ? 40. : 47.};
    }
    void setGain(int, size_t, const string &name, double value) override {
        note(name, value);
        gain += value;
    }
    bool hasGainMode(int, size_t) const override { return radio == "rtlsdr"; }
    void setGainMode(int, size_t, bool automatic) override {
        if (radio == "x300") throw std::runtime_error("set_rx_agc() is not supported");
        note("automatic", automatic);
    }
    SoapySDR::Range getGainRange(int, size_t) const override { return {0, 60}; }
    void setGain(int, size_t, double value) override { note("gain", gain = value); }
    double getGain(int, size_t) const override { return gain; }
    SoapySDR::RangeList getFrequencyRange(int, size_t) const override {
        if (radio == "rtlsdr") return {{24e6, 1764e6}};
        return {{radio == "pluto" ? 70e6 : 1e6, 6e9}};
    }
    void setFrequency(int, size_t, double value, const Kwargs &) override {
        if (radio == "pluto" && (value < 325e6 || value > 3800e6)) return;
        if (radio == "rtlsdr" && value < 24e6 && !direct) throw std::runtime_error("no lock");
        // A synthesizer misses by a few Hz.
        note("frequency", frequency = radio == "pluto" ? value - 2 : value);
    }
    double getFrequency(int, size_t) const override { return frequency; }
    void setSampleRate(int, size_t, double value) override {
        if (radio == "rtlsdr" && value > 3.2e6) throw std::runtime_error("no such rate");
        note("rate", rate = std::min(value, 20e6));
        if (radio == "hackrf") note("bandwidth", 0.75 * rate);
    }
    RangeList getSampleRateRange(int, size_t) const override {
        if (radio == "rtlsdr") return {{225001, 300000}, {900001, 3200000}};
        if (radio == "airspy") return discrete({10e6, 2.5e6});
        if (radio == "pluto") return discrete({65105, 1e6, 2e6, 3e6, 10e6});
        RangeList whole;
        for (int i = 1; radio == "hackrf" && i <= 20; ++i) whole.emplace_back(i * 1e6, i * 1e6);
        return whole;
    }
    double getSampleRate(int, size_t) const override { return rate; }

    Stream *setupStream(int direction, const string &format, const std::vector<size_t> &channels,
                        const Kwargs &given) override {
        streamed = channels;
        for (const auto &each : given) note("stream " + each.first + " " + each.second);
        transmits = direction == SOAPY_SDR_TX;
        if (format != "CF32") throw std::runtime_error("loopback has only CF32");
        const int mode = direction == SOAPY_SDR_TX ? O_WRONLY | O_APPEND : O_RDONLY;
        file = open(args["path"].c_str(), mode | O_CREAT, 0600);
        if (file < 0) throw std::runtime_error("cannot open " + args["path"]);
        return reinterpret_cast<Stream *>(this);
    }
    size_t getStreamMTU(Stream *) const override {
        if (number("mtu")) return number("mtu");
        return radio == "hackrf" ? HACKRF_BUFFER : radio == "pluto" ? 32768 : 1024;
    }
    int activateStream(Stream *, int, long long, size_t) override { return activate(true); }
    int deactivateStream(Stream *, int, long long) override { return activate(false); }
    void closeStream(Stream *) override {
        close(file);
        note("close");
    }

    std::vector<size_t> streamed;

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
        if (overflow && (radio == "lime" || radio == "pluto")) {
            position += drop;
            events.push_back(SOAPY_SDR_OVERFLOW);
            return SOAPY_SDR_TIMEOUT;
        }
        if (overflow && !number("abrupt")) {
            position += drop;
            return SOAPY_SDR_OVERFLOW;
        }
        const size_t count = std::min(portion(wanted), available() - (overflow ? drop + 1 : 0));
        if (pread(file, buffers[0], count * SAMPLE, position * SAMPLE) != ssize_t(count * SAMPLE))
            return SOAPY_SDR_STREAM_ERROR;
        // Each further channel reads a file of its own: the path with its number added.
        for (size_t each = 1; each < streamed.size(); ++each) {
            const int other = open((args["path"] + std::to_string(streamed[each])).c_str(), O_RDONLY);
            const ssize_t got = pread(other, buffers[each], count * SAMPLE, position * SAMPLE);
            close(other);
            if (got != ssize_t(count * SAMPLE)) return SOAPY_SDR_STREAM_ERROR;
        }
        if (number("timed")) {
            const double speed = radio == "rtlsdr" ? 2e9 : 1e9;
            flags |= SOAPY_SDR_HAS_TIME;
            timeNs = 1700000000000000000LL + std::llround(position * speed / rate);
        }
        if (overflow) flags |= SOAPY_SDR_END_ABRUPT;
        position += count + (overflow ? drop : 0);
        if (radio == "pluto") crossUsb(count);
        if (radio == "airspy") sleepUntil(activated + position / (rate == 2.5e6 ? rate : 10e6));
        return count;
    }

    int writeStream(Stream *, const void *const *buffers, size_t offered, int &flags, long long,
                    long timeoutUs) override {
        if (!active) return SOAPY_SDR_STREAM_ERROR;
        if (const int error = injectedError()) return radio == "pluto" ? 3 : error;
        offered = std::min(offered, number("mtu", offered));
        if (radio == "hackrf") return fillBuffer(buffers[0], offered, timeoutUs);
        if (every("underflows")) events.push_back(SOAPY_SDR_UNDERFLOW);
        const size_t count = portion(offered);
        held.append(static_cast<const char *>(buffers[0]), count * SAMPLE);
        position += count;
        if (radio == "pluto") crossUsb(count);
        if (radio == "bladerf") convertAndQueue(count);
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
        std::unique_lock<std::mutex> lock(guard);
        if (events.empty()) {
            lock.unlock();
            if (timeoutUs) usleep(timeoutUs);
            return SOAPY_SDR_TIMEOUT;
        }
        const int event = events.front();
        events.pop_front();
        flags = event == 0 ? SOAPY_SDR_END_BURST : 0;
        return event;
    }

protected:
    void crossUsb(size_t count) {
        busyUntil = std::max(busyUntil, now() - 0.05);
        sleepUntil(busyUntil += count / std::min<double>(rate, number("usb", 3000000)));
    }
    void convertAndQueue(size_t count) {
        float *parts = reinterpret_cast<float *>(&held[held.size() - count * SAMPLE]);
        for (size_t i = 0; i < 2 * count; ++i)
            parts[i] = ((int(parts[i] * 2048) + 2048 & 4095) - 2048) / 2048.f;
        busyUntil = std::max(busyUntil, now()) + count / rate;
        sleepUntil(busyUntil - 131072 / rate);
    }
    int fillBuffer(const void *samples, size_t offered, long timeoutUs) {
        std::unique_lock<std::mutex> lock(guard);
        for (long waited = 0; queued.size() >= 15; waited += 1000) {
            if (waited >= timeoutUs) return SOAPY_SDR_TIMEOUT;
            lock.unlock(), usleep(1000), lock.lock();
        }
        const size_t count = std::min(offered, HACKRF_BUFFER - held.size() / SAMPLE);
        held.append(static_cast<const char *>(samples), count * SAMPLE);
        if (held.size() == HACKRF_BUFFER * SAMPLE) queued.push_back(held), held.clear();
        return count;
    }
    // Without strict=1 a late buffer leaves no gap, so that a busy machine fails no test.
    void sendBuffers() {
        std::deque<string> flying(4);
        for (double due = now();;) {
            sleepUntil(due += HACKRF_BUFFER / rate);
            std::lock_guard<std::mutex> lock(guard);
            if (!active || write(file, flying[0].data(), flying[0].size()) < 0) return;
            flying.pop_front();
            if (queued.empty()) {
                flying.emplace_back(number("strict") ? HACKRF_BUFFER * SAMPLE : 0, 0);
                if (events.empty() && (number("strict") || held.empty()))
                    events.push_back(SOAPY_SDR_UNDERFLOW);
            } else {
                flying.push_back(queued.front());
                queued.pop_front();
            }
        }
    }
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
        std::unique_lock<std::mutex> lock(guard);
        note((active = on) ? "activate" : "deactivate");
        activated = now();
        lock.unlock();
        if (on && transmits && radio == "hackrf") {
            events.push_back(SOAPY_SDR_UNDERFLOW);
            sender = std::thread([this] { sendBuffers(); });
        }
        if (!on && sender.joinable()) sender.join();
        if (!on && transmits && radio == "bladerf" && now() < busyUntil) {
            const size_t unsent = std::min<size_t>(position, (busyUntil - now()) * rate);
            return ftruncate(file, (position - unsent) * SAMPLE);
        }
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
    string radio;
    double rate = 1e6, frequency = 100e6, gain = 0, bandwidth = 0, busyUntil = 0, activated = 0;
    int file = -1;
    bool active = false, transmits = false, direct = false;
    size_t calls = 0, position = 0;
    string held;
    std::deque<int> events;
    std::deque<string> queued;
    std::mutex guard;
    std::thread sender;
};

class Duplex : public Loopback {
public:
    explicit Duplex(const Kwargs &given) : Loopback(given) {}

    Kwargs getHardwareInfo() const override { return {{"hears", ""}, {"log", ""}}; }
    void setFrequency(int direction, size_t, double value, const Kwargs &) override {
        note(direction == SOAPY_SDR_TX ? "tx frequency" : "rx frequency", tuned[direction] = value);
    }
    double getFrequency(int direction, size_t) const override { return tuned[direction]; }
    Stream *setupStream(int direction, const string &, const std::vector<size_t> &,
                        const Kwargs &) override {
        const bool sends = direction == SOAPY_SDR_TX;
        const int mode = (sends ? O_WRONLY : O_RDONLY) | O_CREAT;
        files[direction] = open(args.at(sends ? "path" : "hears").c_str(), mode, 0600);
        lseek(files[direction], lseek(files[direction], 0, SEEK_END) / SAMPLE * SAMPLE, SEEK_SET);
        return reinterpret_cast<Stream *>(&files[direction]);
    }
    int activateStream(Stream *, int, long long, size_t) override { return note("activate"), 0; }
    int deactivateStream(Stream *, int, long long) override { return 0; }
    void closeStream(Stream *stream) override { close(*reinterpret_cast<int *>(stream)); }
    size_t getStreamMTU(Stream *) const override { return 4096; }

    int readStream(Stream *, void *const *buffers, size_t most, int &flags, long long &,
                   long timeoutUs) override {
        struct stat status;
        const int from = files[SOAPY_SDR_RX];
        for (long waited = 0;; waited += 1000, usleep(1000)) {
            fstat(from, &status);
            const size_t ready = (status.st_size - lseek(from, 0, SEEK_CUR)) / SAMPLE;
            if (ready >= most) return flags = 0, read(from, buffers[0], most * SAMPLE) / SAMPLE;
            if (waited >= timeoutUs) return SOAPY_SDR_TIMEOUT;
        }
    }
    int writeStream(Stream *, const void *const *buffers, size_t count, int &, long long,
                    long) override {
        busyUntil = std::max(busyUntil, now()) + count / rate;
        sleepUntil(busyUntil - 0.05);
        return write(files[SOAPY_SDR_TX], buffers[0], count * SAMPLE) / SAMPLE;
    }

private:
    double tuned[2] = {100e6, 100e6};
    int files[2] = {-1, -1};
};

SoapySDR::KwargsList find(const Kwargs &args) { return {args}; }
SoapySDR::Device *make(const Kwargs &args) {
    return args.count("hears") ? new Duplex(args) : new Loopback(args);
}
SoapySDR::Registry registration("loopback", &find, &make, SOAPY_SDR_ABI_VERSION);

}  // namespace
