#include "server/monitor/prometheus_text.h"

#include <prometheus/metric_family.h>
#include <prometheus/text_serializer.h>

#include <limits>

namespace kith {
namespace {

prometheus::ClientMetric::Histogram HistogramOf(const Latencies& latencies) {
  prometheus::ClientMetric::Histogram histogram;
  histogram.sample_sum = ToSeconds(latencies.total);
  for (size_t i = 0; i < latencies.counts.size(); ++i) {
    const bool is_last = i == Latencies::kBoundsMicros.size();
    histogram.sample_count += latencies.counts[i];
    histogram.bucket.push_back(
        {histogram.sample_count, is_last ? std::numeric_limits<double>::infinity()
                                         : ToSeconds(Duration(Latencies::kBoundsMicros[i]))});
  }
  return histogram;
}

}  // namespace

std::string ToPrometheusText(const Metrics& metrics) {
  std::vector<prometheus::MetricFamily> families;
  for (const Metrics::Sample& sample : metrics.samples()) {
    auto family = std::ranges::find(families, sample.name, &prometheus::MetricFamily::name);
    if (family == families.end())
      family = families.insert(family, {std::string(sample.name), std::string(sample.help)});
    prometheus::ClientMetric& metric = family->metric.emplace_back();
    for (const auto& [name, value] : sample.labels) metric.label.push_back({name, value});
    if (sample.kind == Metrics::Kind::kCounter) {
      family->type = prometheus::MetricType::Counter;
      metric.counter.value = sample.value;
    } else if (sample.kind == Metrics::Kind::kGauge) {
      family->type = prometheus::MetricType::Gauge;
      metric.gauge.value = sample.value;
    } else {
      family->type = prometheus::MetricType::Histogram;
      metric.histogram = HistogramOf(sample.latencies);
    }
  }
  return prometheus::TextSerializer().Serialize(families);
}

}  // namespace kith
