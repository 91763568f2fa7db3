#include <algorithm>

#include "tools/kith/plan_sections.h"

namespace kith::command {
namespace {

constexpr std::string_view kPageStyle = R"(
body { font: 15px/1.5 sans-serif; color: #222; background: white; max-width: 1100px;
       margin: 2em auto; padding: 0 1em }
svg { max-width: 100%; height: auto; margin: 0 16px 16px 0; vertical-align: top }
.table { overflow: auto; max-height: 40em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 3px 10px; text-align: right; border-bottom: 1px solid #ddd }
th { position: sticky; top: 0; background: white; vertical-align: bottom }
th:first-child, td:first-child { text-align: left; white-space: nowrap }
)";

std::string Element(std::string_view tag, std::string_view text) {
  return fmt::format("<{0}>{1}</{0}>", tag, EscapeMarkup(text));
}

std::string HtmlTable(const Section& section) {
  std::string html = "<div class='table'><table>\n<tr>";
  for (const std::string_view column : section.Columns()) {
    std::string heading(column);
    std::ranges::replace(heading, '_', ' ');
    html += Element("th", heading);
  }
  html += "</tr>\n";
  for (const Value& row : section.rows) {
    html += "<tr>";
    for (const auto& [key, value] : std::get<Record>(row.data))
      html += Element("td", ToText(value));
    html += "</tr>\n";
  }
  return html + "</table></div>\n";
}

}  // namespace

std::string ToHtml(std::string_view title, const std::vector<std::string>& summary,
                   const std::vector<Section>& sections) {
  std::string html = fmt::format(
      "<!DOCTYPE html>\n<html lang='en'>\n<head>\n<meta charset='utf-8'>\n"
      "<meta name='viewport' content='width=device-width, initial-scale=1'>\n{}\n"
      "<style>{}</style>\n</head>\n<body>\n{}\n",
      Element("title", title), kPageStyle, Element("h1", title));
  for (const std::string& paragraph : summary) html += Element("p", paragraph) + '\n';
  for (const Section& section : sections) {
    html += Element("h2", section.title) + '\n' + Element("p", section.explanation) + '\n';
    for (const Chart& chart : section.charts) html += ToSvg(chart);
    html += HtmlTable(section);
  }
  return html + "</body>\n</html>\n";
}

}  // namespace kith::command
