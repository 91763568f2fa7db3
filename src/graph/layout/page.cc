#include "graph/layout/page.h"

#include <algorithm>

#include "base/check.h"

namespace kith {
namespace {

constexpr size_t kLargeRowBytes = kUsualPageBytes / 2;

size_t CommonPrefix(std::string_view a, std::string_view b) {
  return std::ranges::mismatch(a, b).in1 - a.begin();
}

}  // namespace

void PageWriter::Add(std::string_view key, std::string_view value) {
  const bool is_added = TryAdd(key, value);
  KITH_CHECK(is_added);
}

bool PageWriter::TryAdd(std::string_view key, std::string_view value) {
  const size_t kept = CommonPrefix(last_key(), key);
  const bool ascends =
      kept < key.size() &&
      (kept == last_key_size_ || std::char_traits<char>::lt(last_key_[kept], key[kept]));
  if (!ascends || key.size() > kMaxRowKeyBytes) return false;
  const std::string_view added = key.substr(kept);
  rows_.push_back(static_cast<char>(kept));
  rows_.push_back(static_cast<char>(added.size()));
  AppendVarint(rows_, value.size());
  rows_.append(added);
  if (!value.empty()) rows_.append(value);
  added.copy(last_key_.data() + kept, added.size());
  last_key_size_ = key.size();
  return true;
}

std::string PageWriter::Finish(std::string_view end) {
  KITH_CHECK(end.size() <= kMaxRowKeyBytes && end > last_key());
  std::string page;
  page.reserve(1 + end.size() + rows_.size());
  page.append(1, static_cast<char>(end.size())).append(end).append(rows_);
  rows_.clear();
  last_key_size_ = 0;
  return page;
}

std::vector<std::string> CutPage(std::string page) {
  std::vector<std::string> pages;
  if (page.size() <= kUsualPageBytes) {
    pages.push_back(std::move(page));
    return pages;
  }
  const size_t even_share = page.size() / (page.size() / kUsualPageBytes + 1);
  PageReader row(page);
  PageWriter writer;
  while (row.Next()) {
    const std::string_view key = row.key();
    const bool is_large = row.value().size() >= kLargeRowBytes && key.size() < kMaxRowKeyBytes;
    if (is_large && !writer.empty()) pages.push_back(writer.Finish(key));
    // The shortest bound keeps the least of an id that is later deleted.
    if (writer.bytes() >= even_share)
      pages.push_back(writer.Finish(key.substr(0, CommonPrefix(writer.last_key(), key) + 1)));
    writer.Add(key, row.value());
    if (is_large) pages.push_back(writer.Finish(std::string(key).append(1, '\0')));
  }
  if (!writer.empty()) pages.push_back(writer.Finish(row.end()));
  return pages;
}

}  // namespace kith
