// The parts of what `kith plan` finds. Each can be shown as JSON, as text and as HTML.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "placement/plan.h"
#include "report/page.h"
#include "tools/kith/plan_request.h"
#include "tools/kith/report.h"

namespace kith::command {

using report::Chart;
using report::Point;
using report::Section;
using report::Series;

// The figures of one plan.
struct PlanResult {
  placement::Options options;
  placement::Metrics metrics;
  uint64_t fullest_shard_copies = 0;
  double mean_fanout = 0;
  std::optional<double> query_fanout;
  double moves_per_edge = 0;
  double seconds = 0;
  uint64_t memory_bytes = 0;  // The most that planning held at once.
  std::vector<placement::Metrics> history;
};

// `results` are in the order of PlanRequest::plans, here and below.
Section ComparePlans(std::span<const PlanResult> results);

// Runs the study wherever it applies to a plan. That may take as long as several plans.
StatusOr<Section> RunStudy(Study study, std::span<const PlanResult> results,
                           const placement::Graph& graph);

}  // namespace kith::command
