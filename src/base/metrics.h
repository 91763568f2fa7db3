// Figures about a running server. Each part keeps plain counters, and lists them when it is asked.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/executor.h"

namespace kith {

struct Latencies {
  static constexpr std::array<int64_t, 15> kBoundsMicros = {
      100,    250,     500,     1000,    2500,      5000,      10'000,    25'000,
      50'000, 100'000, 250'000, 500'000, 1'000'000, 2'500'000, 10'000'000};

  void Add(Duration time) {
    const auto fits = [&](int64_t bound) { return time.count() <= bound; };
    ++counts[std::ranges::find_if(kBoundsMicros, fits) - kBoundsMicros.begin()];
    total += time;
  }

  // Each count is of the times up to its bound, and above the bound before. The last has no bound.
  std::array<uint64_t, kBoundsMicros.size() + 1> counts{};
  Duration total{};
};

// Names and help are string literals. A label's value is never a user's text.
class Metrics {
 public:
  using Labels = std::vector<std::pair<std::string, std::string>>;
  enum class Kind { kCounter, kGauge, kHistogram };

  struct Sample {
    Kind kind = Kind::kGauge;
    std::string_view name;
    std::string_view help;
    Labels labels;
    double value = 0;
    Latencies latencies;
  };

  void Counter(std::string_view name, std::string_view help, double value, Labels labels = {}) {
    samples_.push_back({Kind::kCounter, name, help, std::move(labels), value});
  }
  void Gauge(std::string_view name, std::string_view help, double value, Labels labels = {}) {
    samples_.push_back({Kind::kGauge, name, help, std::move(labels), value});
  }
  void Histogram(std::string_view name, std::string_view help, const Latencies& latencies,
                 Labels labels = {}) {
    samples_.push_back({Kind::kHistogram, name, help, std::move(labels), 0, latencies});
  }

  // Adds the samples of `part`, each with the further `labels`.
  void Include(Metrics part, const Labels& labels = {}) {
    for (Sample& sample : part.samples_) {
      sample.labels.insert(sample.labels.end(), labels.begin(), labels.end());
      samples_.push_back(std::move(sample));
    }
  }

  const std::vector<Sample>& samples() const { return samples_; }

 private:
  std::vector<Sample> samples_;
};

}  // namespace kith
