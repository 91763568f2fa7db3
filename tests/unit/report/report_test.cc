#include <cmath>

#include <gmock/gmock.h>

#include "report/json.h"
#include "report/page.h"
#include "report/text.h"

namespace kith::report {
namespace {

using ::testing::HasSubstr;
using ::testing::Not;

List TwoSystems() {
  return {Record{{"name", "kith"}, {"p99_ms", 0.12345}, {"ops", 1234.56}},
          Record{{"name", "other"}, {"p99_ms", std::nan("")}, {"ops", 7.0}}};
}

TEST(ReportText, ListsRecordsUnderHeadings) {
  EXPECT_EQ(Table(TwoSystems(), {"name", "ops", "not_there"}),
            "NAME   OPS       NOT THERE\n"
            "kith   1234.560  -\n"
            "other  7.000     -\n");
}

TEST(ReportText, RunsTheLongerSideOfMeasurementsDownThePage) {
  EXPECT_EQ(MeasurementTable(TwoSystems()),
            "name     kith  other\n"
            "p99_ms  0.123      -\n"
            "ops      1235      7\n");
}

TEST(ReportJson, KeepsBytesThatAreNotText) {
  const std::string json = ToJson({{"bytes", "\xff"}, {"rows", TwoSystems()}});
  const auto values = FlattenJson(json).value();
  EXPECT_EQ(values.at("/bytes/base64"), "/w==");
  EXPECT_EQ(values.at("/rows/1/p99_ms"), "null");
}

TEST(ReportPage, EscapesAllText) {
  const std::string text = "<i>'\x1b";
  const Series bar{.name = text, .points = {{.y = std::nan("")}}};
  const Chart chart{.title = text, .series = {bar}, .style = Style::kMeasurements};
  const Section section{
      .title = text, .explanation = text, .rows = List(1, Record{{text, text}}), .charts = {chart}};
  const std::string html =
      ToHtml({.title = text, .error = text, .summary = {text}, .sections = {section}});
  EXPECT_THAT(html, HasSubstr("&lt;i&gt;&#39;\\x1b"));
  for (const char* absent : {"<i>", "\x1b", "nan"}) EXPECT_THAT(html, Not(HasSubstr(absent)));
}

}  // namespace
}  // namespace kith::report
