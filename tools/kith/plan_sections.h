// The parts of what `kith plan` finds. Each can be shown as JSON, as text and as HTML.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "placement/plan.h"
#include "tools/kith/chart.h"
#include "tools/kith/plan_request.h"
#include "tools/kith/report.h"

namespace kith::command {

struct Section {
  std::string key;  // In JSON.
  std::string title;
  std::string explanation;
  List rows;  // Records with the same keys. There is at least one.
  std::vector<Chart> charts;

  std::vector<std::string_view> Columns() const;
};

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

// One page that needs no other file. All its text is escaped.
std::string ToHtml(std::string_view title, const std::vector<std::string>& summary,
                   const std::vector<Section>& sections);

}  // namespace kith::command
