#include "report/chart.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <set>

#include <absl/strings/str_replace.h>
#include <fmt/format.h>

#include "base/ids.h"
#include "report/text.h"

namespace kith::report {
namespace {

// In pixels. The legend is to the right of the plot.
constexpr int kChartWidth = 520;
constexpr int kChartHeight = 300;
constexpr int kPlotLeft = 56;
constexpr int kPlotRight = 390;
constexpr int kPlotTop = 40;
constexpr int kPlotBottom = 255;
constexpr int kLegendRow = 20;
constexpr int kBarLeft = 110;
constexpr int kBarRight = 450;
constexpr int kBarRow = 28;
constexpr int kLetterWidth = 7;  // Roughly, since the font is the viewer's choice.

constexpr double kMostLinearTicks = 6;
constexpr double kMostLinearSpan = 20;  // The largest y over the least.

// Okabe and Ito's colours, which colour-blind readers can tell apart, with grey for yellow.
constexpr auto kPalette = std::to_array<std::string_view>(
    {"#0072b2", "#e69f00", "#777777", "#000000", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"});

std::string_view ColourOf(const Series& series) {
  return kPalette[series.colour % kPalette.size()];
}

// Runs from its first tick to its last, which differ.
struct Axis {
  std::vector<double> ticks;
  bool log = false;

  double Pixel(double value, int from, int to) const {
    const auto scale = [&](double x) { return log ? std::log(x) : x; };
    const double first = scale(ticks.front());
    return from + (to - from) * (scale(value) - first) / (scale(ticks.back()) - first);
  }
};

// Numbered 0 for 1, 1 for 2, 2 for 5, 3 for 10, and so on in both directions.
double RoundNumber(int number) {
  constexpr std::array kDigits = {1, 2, 5};
  const int decade = static_cast<int>(std::floor(number / 3.0));
  return kDigits[number - 3 * decade] * std::pow(10, decade);
}

// The number of the last RoundNumber that is at most `value`, which is positive.
int RoundDown(double value) {
  int number = 3 * static_cast<int>(std::floor(std::log10(value)));
  while (RoundNumber(number + 1) <= value) ++number;
  return number;
}

Axis LinearAxis(double most) {
  const double step = most > 0 ? RoundNumber(RoundDown(most / kMostLinearTicks) + 1) : 1;
  Axis axis{{0, step}};
  while (axis.ticks.back() < most) axis.ticks.push_back(step * axis.ticks.size());
  return axis;
}

Axis ValueAxis(double least, double most) {
  if (least <= 0 || most <= kMostLinearSpan * least) return LinearAxis(most);
  int number = RoundDown(least);
  Axis axis{{RoundNumber(number)}, true};
  while (axis.ticks.back() < most) axis.ticks.push_back(RoundNumber(++number));
  return axis;
}

std::string SvgText(double x, double y, std::string_view anchor, std::string_view text) {
  return fmt::format("<text x='{:.0f}' y='{:.0f}' text-anchor='{}'>{}</text>\n", x, y, anchor,
                     EscapeMarkup(text));
}

std::string DrawAxes(const Axis& x, const Axis& y, std::string_view x_label) {
  std::string svg;
  for (const double tick : y.ticks) {
    const double at = y.Pixel(tick, kPlotBottom, kPlotTop);
    svg += fmt::format("<path d='M{} {:.0f}H{}' stroke='#ddd'/>", kPlotLeft, at, kPlotRight);
    svg += SvgText(kPlotLeft - 8, at + 4, "end", fmt::format("{:g}", tick));
  }
  for (const double tick : x.ticks) {
    svg += SvgText(x.Pixel(tick, kPlotLeft, kPlotRight), kPlotBottom + 18, "middle",
                   fmt::format("{:g}", tick));
  }
  return svg + SvgText((kPlotLeft + kPlotRight) / 2.0, kPlotBottom + 36, "middle", x_label);
}

std::string DrawLines(const Chart& chart) {
  std::set<double> xs;
  std::set<double> ys;
  for (const Series& series : chart.series) {
    for (const Point& point : series.points) {
      xs.insert(point.x);
      ys.insert(point.y);
    }
  }
  const Axis x =
      chart.log_x && xs.size() > 1 ? Axis{{xs.begin(), xs.end()}, true} : LinearAxis(*xs.rbegin());
  const Axis y = ValueAxis(*ys.begin(), *ys.rbegin());
  std::string svg = DrawAxes(x, y, chart.x_label);
  int legend = kPlotTop;
  for (const Series& series : chart.series) {
    std::string path;
    for (const Point& point : series.points) {
      path += fmt::format("{}{:.1f} {:.1f}", path.empty() ? 'M' : 'L',
                          x.Pixel(point.x, kPlotLeft, kPlotRight),
                          y.Pixel(point.y, kPlotBottom, kPlotTop));
    }
    svg += fmt::format("<path d='{}M{} {}h16' fill='none' stroke='{}' stroke-width='2'/>", path,
                       kPlotRight + 16, legend, ColourOf(series));
    svg += SvgText(kPlotRight + 38, legend + 4, "start", series.name);
    legend += kLegendRow;
  }
  return svg;
}

// How far the bars are moved to the right, to make room for long names.
int BarIndent(const Chart& chart) {
  size_t letters = 0;
  for (const Series& series : chart.series) letters = std::max(letters, series.name.size());
  return std::max(0, kLetterWidth * static_cast<int>(letters + 2) - kBarLeft);
}

double BarValue(const Series& series) {
  return std::isfinite(series.points[0].y) ? std::max(series.points[0].y, 0.0) : 0;
}

std::string DrawBars(const Chart& chart) {
  double most = 0;
  for (const Series& series : chart.series) most = std::max(most, BarValue(series));
  const int left = kBarLeft + BarIndent(chart);
  std::string svg;
  int top = kPlotTop;
  for (const Series& series : chart.series) {
    const double value = series.points[0].y;
    const double length = most > 0 ? (kBarRight - kBarLeft) * BarValue(series) / most : 0;
    svg += SvgText(left - 8, top + 14, "end", series.name);
    svg += fmt::format("<rect x='{}' y='{}' width='{:.1f}' height='20' fill='{}'/>", left, top,
                       length, ColourOf(series));
    svg +=
        SvgText(left + length + 6, top + 14, "start",
                chart.style == Style::kListing ? fmt::format("{:.{}f}", value, value < 1000 ? 2 : 0)
                                               : ToText(value, chart.style));
    top += kBarRow;
  }
  return svg;
}

}  // namespace

std::string ToSvg(const Chart& chart) {
  const bool bars =
      std::ranges::all_of(chart.series, [](const Series& one) { return one.points.size() == 1; });
  const int width = kChartWidth + (bars ? BarIndent(chart) : 0);
  const size_t height = bars ? kPlotTop + kBarRow * chart.series.size() : kChartHeight;
  return fmt::format(
      "<svg xmlns='http://www.w3.org/2000/svg' width='{0}' height='{1}' viewBox='0 0 {0} {1}' "
      "role='img' font-family='sans-serif' font-size='12'>\n<title>{2}</title>\n"
      "<rect width='{0}' height='{1}' fill='white'/>\n"
      "<text x='8' y='20' font-size='14' font-weight='bold'>{2}</text>\n{3}</svg>\n",
      width, height, EscapeMarkup(chart.title), bars ? DrawBars(chart) : DrawLines(chart));
}

std::string EscapeMarkup(std::string_view text) {
  return absl::StrReplaceAll(
      Printable(text),
      {{"&", "&amp;"}, {"<", "&lt;"}, {">", "&gt;"}, {"\"", "&quot;"}, {"'", "&#39;"}});
}

}  // namespace kith::report
