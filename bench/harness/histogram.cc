#include "bench/harness/histogram.h"

#include <algorithm>
#include <cmath>
#include <istream>
#include <ostream>

namespace kith::bench {
namespace {

// Bucket i holds the latencies of up to kGrowth^i microseconds.
constexpr double kGrowth = 1.01;

}  // namespace

void Histogram::Add(Duration latency) {
  const double micros = std::max<double>(latency.count(), 1);
  const auto bucket = static_cast<size_t>(std::ceil(std::log(micros) / std::log(kGrowth)));
  if (bucket >= buckets_.size()) buckets_.resize(bucket + 1);
  ++buckets_[bucket];
  ++count_;
}

void Histogram::Merge(const Histogram& other) {
  buckets_.resize(std::max(buckets_.size(), other.buckets_.size()));
  for (size_t i = 0; i < other.buckets_.size(); ++i) buckets_[i] += other.buckets_[i];
  count_ += other.count_;
}

double Histogram::PercentileMillis(double fraction) const {
  const double rank = std::max(1.0, std::ceil(fraction * count_));
  uint64_t seen = 0;
  for (size_t bucket = 0; bucket < buckets_.size(); ++bucket) {
    seen += buckets_[bucket];
    if (static_cast<double>(seen) >= rank) return std::pow(kGrowth, bucket) / 1000;
  }
  return 0;
}

std::ostream& operator<<(std::ostream& out, const Histogram& histogram) {
  out << histogram.count_ << ' ' << histogram.buckets_.size();
  for (const uint64_t bucket : histogram.buckets_) out << ' ' << bucket;
  return out;
}

std::istream& operator>>(std::istream& in, Histogram& histogram) {
  size_t size = 0;
  in >> histogram.count_ >> size;
  histogram.buckets_.clear();
  for (uint64_t bucket = 0; size > 0 && in >> bucket; --size) histogram.buckets_.push_back(bucket);
  return in;
}

}  // namespace kith::bench
