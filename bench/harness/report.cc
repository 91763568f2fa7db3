#include "bench/harness/report.h"

#include <algorithm>
#include <cmath>
#include <map>

#include "report/json.h"
#include "report/page.h"
#include "report/text.h"

namespace kith::bench {
namespace {

constexpr report::Style kReportStyle = report::Style::kMeasurements;

std::string FigureText(const Figures& row, size_t column) {
  return report::ToText(row[column].second, kReportStyle);
}

// Digits beyond the sixth decimal are noise.
Figures WithoutNoise(Figures figures) {
  constexpr double kRounding = 1e6;
  for (auto& [key, figure] : figures) {
    if (auto* real = std::get_if<double>(&figure.data)) {
      *real = std::round(*real * kRounding) / kRounding;
    }
  }
  return figures;
}

// The first figure, and the other labels that differ between rows.
std::string LabelOf(const Table& table, const Figures& row) {
  std::string label = FigureText(row, 0);
  for (size_t i = 1; i < table.labels; ++i) {
    const std::string text = FigureText(row, i);
    const auto differs = [&](const Figures& other) { return FigureText(other, i) != text; };
    if (std::ranges::none_of(table.rows, differs)) continue;
    const bool is_word = std::holds_alternative<std::string>(row[i].second.data);
    label += fmt::format(", {}{}", is_word ? "" : row[i].first + " ", text);
  }
  return label;
}

double AsNumber(const report::Value& figure) {
  if (const auto* whole = std::get_if<uint64_t>(&figure.data)) return static_cast<double>(*whole);
  const auto* real = std::get_if<double>(&figure.data);
  return real != nullptr ? *real : NAN;
}

// A bar for each row, with a colour for each system.
report::Chart ChartOf(const Table& table, size_t column) {
  report::Chart chart{.title = table.rows[0][column].first, .style = kReportStyle};
  std::map<std::string, size_t> colours;
  for (const Figures& row : table.rows) {
    const size_t colour = colours.emplace(FigureText(row, 0), colours.size()).first->second;
    chart.series.push_back({LabelOf(table, row), colour, {{.y = AsNumber(row[column].second)}}});
  }
  return chart;
}

// The report's own figures, as a table of one row.
report::List SettingsOf(const Report& report) { return report::List(1, report.figures); }

}  // namespace

std::string ToText(const Report& report) {
  std::string text = report::MeasurementTable(SettingsOf(report));
  for (const Table& table : report.tables) {
    if (table.rows.empty()) continue;
    text += fmt::format("\n{}:\n{}", table.name, MeasurementTable(report::ListOf(table.rows)));
  }
  return text;
}

std::string ToJson(const Report& report) {
  report::Record all = WithoutNoise(report.figures);
  for (const Table& table : report.tables) {
    report::List rows;
    rows.reserve(table.rows.size());
    for (const Figures& row : table.rows) rows.emplace_back(WithoutNoise(row));
    all.emplace_back(table.name, std::move(rows));
  }
  return report::ToJson(all) + '\n';
}

std::string ToHtml(const Report& report, const std::string& title) {
  report::Page page{
      .title = title, .error = std::string(MessageOf(report.status)), .style = kReportStyle};
  for (const Table& table : report.tables) {
    if (table.rows.empty()) continue;
    report::Section section{.title = table.name, .rows = report::ListOf(table.rows)};
    for (size_t column = 0; column < table.rows[0].size(); ++column) {
      if (std::ranges::count(table.charted, table.rows[0][column].first) == 0) continue;
      section.charts.push_back(ChartOf(table, column));
    }
    page.sections.push_back(std::move(section));
  }
  page.sections.push_back({.title = "settings", .rows = SettingsOf(report)});
  return report::ToHtml(page);
}

}  // namespace kith::bench
