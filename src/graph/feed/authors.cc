#include "graph/feed/authors.h"

#include <algorithm>

namespace kith {
namespace {

std::string_view AsBytes(std::span<const uint32_t> numbers) {
  return {reinterpret_cast<const char*>(numbers.data()), numbers.size_bytes()};
}

}  // namespace

std::vector<std::string> ReadAuthors(const UserView& reader, std::span<const TypeNumber> types,
                                     const LocalUsers& users, Caching caching) {
  std::vector<std::string> authors;
  size_t lists = 0;
  // The lists of the usual types follow one another, and then one scan reads them all.
  for (auto first = types.begin(); first != types.end();) {
    auto last = first;
    while (std::next(last) != types.end() && *std::next(last) == *last + 1) ++last;
    users.copies()
        .RowsOf(reader.copy(), caching)
        .Scan(keys::AssociationList(kProfileItem, *first),
              keys::PrefixEnd(keys::AssociationList(kProfileItem, *last)),
              [&](std::string_view key, std::string_view value) {
                if (keys::ListOf(key).size() == key.size()) {
                  ++lists;
                  authors.reserve(authors.size() + std::min(DecodeCount(value), kMaxLocalEdges));
                  return true;
                }
                const std::string_view other = keys::ParseAssociation(key).half.other;
                if (other != reader.user()) authors.emplace_back(other);
                return true;
              });
    first = std::next(last);
  }
  if (lists < 2) return authors;
  std::ranges::sort(authors);
  authors.erase(std::ranges::unique(authors).begin(), authors.end());
  return authors;
}

// A cached list is the table's generation, the types, and then the indexes. Its tag is the number
// of types.
std::optional<std::span<const CopyIndex>> FindAuthors(const UserView& reader,
                                                      std::span<const TypeNumber> types,
                                                      const LocalUsers& users) {
  const CopyTable& table = users.copies().table();
  SlotCache& cache = users.copies().pages().cache();
  const SlotPages& slot = reader.copy().pages;
  const uint32_t generation = table.generation();
  const auto is_for_types = [&](const CachedItem& item) {
    return item.kind == CachedKind::kAuthors && item.tag == types.size() &&
           item.bytes().substr(sizeof generation).starts_with(AsBytes(types));
  };
  const CachedItem* item = cache.FindIf(slot, is_for_types);
  if (item == nullptr || !item->bytes().starts_with(AsBytes({&generation, 1}))) {
    cache.DropIf(slot, is_for_types);
    const std::vector<std::string> authors = ReadAuthors(reader, types, users, Caching::kPeek);
    std::vector<CopyIndex> indexes;
    indexes.reserve(authors.size());
    for (const Copy* copy :
         table.FindMany(std::vector<std::string_view>(authors.begin(), authors.end()))) {
      if (copy == nullptr) return std::nullopt;
      indexes.push_back(copy->index());
    }
    item = cache.Add(slot, CachedKind::kAuthors, types.size(),
                     {AsBytes({&generation, 1}), AsBytes(types), AsBytes(indexes)});
    if (item == nullptr) return std::nullopt;
  }
  const std::span numbers(reinterpret_cast<const CopyIndex*>(item->bytes().data()),
                          item->size / sizeof(CopyIndex));
  return numbers.subspan(1 + types.size());
}

void ForgetAuthors(const UserView& reader, const LocalUsers& users) {
  users.copies().pages().cache().DropIf(reader.copy().pages, [](const CachedItem& item) {
    return item.kind == CachedKind::kAuthors;
  });
}

}  // namespace kith
