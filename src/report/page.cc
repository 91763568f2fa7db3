#include "report/page.h"

#include <fmt/format.h>

#include "report/text.h"

namespace kith::report {
namespace {

constexpr std::string_view kPageStyle = R"(
body { font: 15px/1.5 sans-serif; color: #222; background: white; max-width: 1100px;
       margin: 2em auto; padding: 0 1em }
h1 { overflow-wrap: anywhere }
.error { color: #a4161a }
svg { max-width: 100%; height: auto; margin: 0 16px 16px 0; vertical-align: top }
.table { overflow: auto; max-height: 40em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 3px 10px; text-align: right; border-bottom: 1px solid #ddd }
tr:first-child > * { position: sticky; top: 0; background: white; vertical-align: bottom }
th:first-child, td:first-child { text-align: left; white-space: nowrap }
)";

std::string Element(std::string_view tag, std::string_view text) {
  return fmt::format("<{0}>{1}</{0}>", tag, EscapeMarkup(text));
}

std::string HtmlTable(const Grid& grid) {
  std::string html = "<div class='table'><table>\n";
  for (size_t line = 0; line < grid.lines.size(); ++line) {
    html += "<tr>";
    for (size_t cell = 0; cell < grid.lines[line].size(); ++cell) {
      const bool is_key = (grid.keys_down ? cell : line) == 0;
      html += Element(is_key ? "th" : "td", grid.lines[line][cell]);
    }
    html += "</tr>\n";
  }
  return html + "</table></div>\n";
}

}  // namespace

std::string ToHtml(const Page& page) {
  std::string html = fmt::format(
      "<!DOCTYPE html>\n<html lang='en'>\n<head>\n<meta charset='utf-8'>\n"
      "<meta name='viewport' content='width=device-width, initial-scale=1'>\n{}\n"
      "<style>{}</style>\n</head>\n<body>\n{}\n",
      Element("title", page.title), kPageStyle, Element("h1", page.title));
  if (!page.error.empty())
    html += fmt::format("<p class='error'>{}</p>\n", EscapeMarkup(page.error));
  for (const std::string& paragraph : page.summary) html += Element("p", paragraph) + '\n';
  for (const Section& section : page.sections) {
    html += Element("h2", section.title) + '\n';
    if (!section.explanation.empty()) html += Element("p", section.explanation) + '\n';
    for (const Chart& chart : section.charts) html += ToSvg(chart);
    html += HtmlTable(GridOf(section.rows, page.style));
  }
  return html + "</body>\n</html>\n";
}

}  // namespace kith::report
