#include <algorithm>
#include <array>
#include <cmath>

#include "base/ids.h"
#include "bench/harness/report.h"

namespace kith::bench {
namespace {

constexpr char kPageStyle[] = R"(
body { font: 15px/1.4 system-ui, sans-serif; margin: 2em auto; max-width: 70em; padding: 0 1em;
       color: #1c2530; background: #fff; }
h1 { font-size: 1.3em; overflow-wrap: anywhere; }
h3 { font-size: 1em; margin: 1.2em 0 .3em; }
.scroll { overflow-x: auto; margin: 1em 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2em .7em; border-bottom: 1px solid #d8dde3; text-align: right; }
th:first-child, td:first-child { text-align: left; }
svg { max-width: 100%; height: auto; font-size: 13px; }
.error { color: #a4161a; }
)";

// Told apart with any kind of colour vision.
constexpr std::array kColours = {"#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"};
constexpr int kLabelPixels = 380;
constexpr int kBarPixels = 440;
constexpr int kValuePixels = 80;
constexpr int kRowPixels = 22;
constexpr int kGapPixels = 6;

std::string Escaped(std::string_view text) {
  std::string escaped;
  for (const char c : Printable(text)) {
    const bool special = std::string_view("&<>\"'").find(c) != std::string_view::npos;
    escaped += special ? fmt::format("&#{};", int{c}) : std::string(1, c);
  }
  return escaped;
}

// Keys run down the page, unless there are more rows than keys.
std::string TableHtml(const std::vector<Figures>& rows) {
  const size_t keys = rows.front().size();
  const bool keys_down = keys > rows.size();
  std::vector<std::string> lines(keys_down ? keys : rows.size() + 1);
  for (size_t key = 0; key < keys; ++key) {
    lines[keys_down ? key : 0] += fmt::format("<th>{}</th>", Escaped(rows.front()[key].first));
    for (size_t row = 0; row < rows.size(); ++row) {
      lines[keys_down ? key : row + 1] +=
          fmt::format("<td>{}</td>", Escaped(ToText(rows[row][key].second)));
    }
  }
  std::string html = "<div class=\"scroll\"><table>\n";
  for (const std::string& line : lines) html += fmt::format("<tr>{}</tr>\n", line);
  return html + "</table></div>\n";
}

// The first figure, and the other labels that differ between rows.
std::string LabelOf(const Table& table, const Figures& row) {
  std::string label = ToText(row[0].second);
  for (size_t i = 1; i < table.labels; ++i) {
    const auto differs = [&](const Figures& other) { return other[i].second != row[i].second; };
    if (std::ranges::none_of(table.rows, differs)) continue;
    const bool is_word = std::holds_alternative<std::string>(row[i].second);
    label += fmt::format(", {}{}", is_word ? "" : row[i].first + " ", ToText(row[i].second));
  }
  return label;
}

double BarValue(const Figure& figure) {
  if (const auto* whole = std::get_if<uint64_t>(&figure)) return static_cast<double>(*whole);
  const auto* real = std::get_if<double>(&figure);
  return real != nullptr && std::isfinite(*real) ? std::max(*real, 0.0) : 0;
}

// A bar for each row, from zero, with a colour for each system.
std::string ChartHtml(const Table& table, size_t column) {
  double longest = 0;
  for (const Figures& row : table.rows) longest = std::max(longest, BarValue(row[column].second));
  std::string html = fmt::format(
      "<h3>{0}</h3>\n<svg role=\"img\" aria-label=\"{0}\" width=\"{1}\" height=\"{2}\" "
      "viewBox=\"0 0 {1} {2}\">\n",
      Escaped(table.rows[0][column].first), kLabelPixels + kBarPixels + kValuePixels,
      table.rows.size() * kRowPixels);
  std::map<Figure, size_t> colours;
  int top = 0;
  for (const Figures& row : table.rows) {
    const size_t colour = colours.emplace(row[0].second, colours.size()).first->second;
    const double length = longest > 0 ? kBarPixels * BarValue(row[column].second) / longest : 0;
    const int baseline = top + kRowPixels - kGapPixels - 2;
    html += fmt::format(R"(<text x="{}" y="{}" text-anchor="end">{}</text>)",
                        kLabelPixels - kGapPixels, baseline, Escaped(LabelOf(table, row)));
    html +=
        fmt::format(R"(<rect x="{}" y="{}" width="{:.1f}" height="{}" fill="{}"/>)", kLabelPixels,
                    top, length, kRowPixels - kGapPixels, kColours[colour % kColours.size()]);
    html +=
        fmt::format("<text x=\"{:.1f}\" y=\"{}\">{}</text>\n", kLabelPixels + length + kGapPixels,
                    baseline, Escaped(ToText(row[column].second)));
    top += kRowPixels;
  }
  return html + "</svg>\n";
}

}  // namespace

std::string ToHtml(const Report& report, const std::string& title) {
  std::string html = fmt::format(
      "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n"
      "<meta name=\"viewport\" content=\"width=device-width\">\n"
      "<title>{0}</title>\n<style>{1}</style>\n<h1>{0}</h1>\n",
      Escaped(title), kPageStyle);
  if (!report.status.ok()) {
    html += fmt::format("<p class=\"error\">{}</p>\n", Escaped(MessageOf(report.status)));
  }
  for (const Table& table : report.tables) {
    if (table.rows.empty()) continue;
    html += fmt::format("<h2>{}</h2>\n", Escaped(table.name));
    for (size_t column = 0; column < table.rows[0].size(); ++column) {
      if (std::ranges::count(table.charted, table.rows[0][column].first) == 0) continue;
      html += ChartHtml(table, column);
    }
    html += TableHtml(table.rows);
  }
  return html + "<h2>settings</h2>\n" + TableHtml({report.figures}) + "</html>\n";
}

}  // namespace kith::bench
