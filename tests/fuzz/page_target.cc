#include <utility>
#include <vector>

#include "base/check.h"
#include "fuzz/targets.h"
#include "graph/layout/page.h"

namespace kith::fuzz {

void FuzzPage(std::string_view input) {
  // Values are stretched, so that a short input can fill several pages.
  constexpr size_t kStretch = 32;
  std::vector<std::pair<std::string, std::string>> rows;
  PageReader reader(input);
  PageWriter writer;
  while (reader.Next()) {
    if (reader.key() <= writer.last_key() || reader.key() >= reader.end()) continue;
    auto& [key, value] = rows.emplace_back(reader.key(), reader.value());
    value.resize(kStretch * value.size());
    writer.Add(key, value);
  }
  if (reader.end().empty()) return;

  auto expected = rows.begin();
  std::string start;
  for (const std::string& page : CutPage(writer.Finish(reader.end()))) {
    PageReader row(page);
    for (; row.Next(); ++expected) {
      KITH_CHECK(expected != rows.end() && row.key() >= start && row.key() < row.end());
      KITH_CHECK(row.key() == expected->first && row.value() == expected->second);
    }
    KITH_CHECK(!row.is_malformed() && row.end() > start && row.end() <= reader.end());
    start = row.end();
  }
  KITH_CHECK(expected == rows.end());
}

}  // namespace kith::fuzz
