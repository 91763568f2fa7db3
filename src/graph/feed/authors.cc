#include "graph/feed/authors.h"

#include <algorithm>

#include <absl/container/flat_hash_set.h>

namespace kith {
namespace {

std::string_view AsBytes(std::span<const uint32_t> numbers) {
  return {reinterpret_cast<const char*>(numbers.data()), numbers.size_bytes()};
}

// A cached list is this, the types, the copies' indexes, and the absent ids.
struct AuthorsHeader {
  uint32_t generation = 0;
  uint32_t types = 0;
  uint32_t copies = 0;
};

const AuthorsHeader& HeaderOf(const CachedItem& item) {
  return *reinterpret_cast<const AuthorsHeader*>(item.bytes().data());
}

Authors AuthorsIn(const CachedItem& item) {
  std::string_view rest =
      item.bytes().substr(sizeof(AuthorsHeader) + HeaderOf(item).types * sizeof(TypeNumber));
  const size_t count = HeaderOf(item).copies;
  const std::string_view indexes = TakeBytes(rest, count * sizeof(CopyIndex));
  return {{reinterpret_cast<const CopyIndex*>(indexes.data()), count}, rest};
}

bool IsCurrent(const CachedItem& item, const CopyTable& table) {
  return HeaderOf(item).generation == table.generation() &&
         std::ranges::none_of(AuthorsIn(item).Absent(),
                              [&](std::string_view id) { return table.Find(id) != nullptr; });
}

void RemoveRepeats(std::vector<std::string>& ids) {
  absl::flat_hash_set<std::string_view> seen(ids.size());
  // No id is empty, so that marks a repeat.
  for (std::string& id : ids) {
    if (!seen.insert(id).second) id.clear();
  }
  std::erase(ids, "");
}

const CachedItem* CacheAuthors(const UserView& reader, std::span<const TypeNumber> types,
                               const LocalUsers& users, size_t most) {
  const CopyTable& table = users.copies().table();
  const auto authors = ReadAuthors(reader, types, users, Caching::kPeek, most);
  if (!authors) return nullptr;
  const std::vector<std::string>& ids = *authors;
  const std::vector<Copy*> copies =
      table.FindMany(std::vector<std::string_view>(ids.begin(), ids.end()));
  std::vector<CopyIndex> indexes;
  indexes.reserve(ids.size());
  std::string absent_ids;
  for (size_t i = 0; i < ids.size(); ++i) {
    if (copies[i] != nullptr) {
      indexes.push_back(copies[i]->index());
    } else {
      AppendVarint(absent_ids, ids[i].size());
      absent_ids.append(ids[i]);
    }
  }
  const AuthorsHeader header{table.generation(), static_cast<uint32_t>(types.size()),
                             static_cast<uint32_t>(indexes.size())};
  uint32_t lists = 0;
  for (const TypeNumber type : types) lists |= TypeBit(type);
  return users.copies().pages().cache().Add(
      reader.copy().pages, CachedKind::kAuthors, lists,
      {BytesOf(header), AsBytes(types), AsBytes(indexes), absent_ids});
}

}  // namespace

std::vector<std::string_view> Authors::Absent() const {
  std::vector<std::string_view> ids;
  for (std::string_view rest = absent_ids; !rest.empty();)
    ids.push_back(TakeBytes(rest, TakeVarint(rest)));
  return ids;
}

std::optional<std::vector<std::string>> ReadAuthors(const UserView& reader,
                                                    std::span<const TypeNumber> types,
                                                    const LocalUsers& users, Caching caching,
                                                    size_t most) {
  std::vector<std::string> authors;
  size_t lists = 0;
  uint64_t edges = 0;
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
                  edges += DecodeCount(value);
                  if (edges <= most) authors.reserve(edges);
                  return edges <= most;
                }
                const std::string_view other = keys::ParseAssociation(key).half.other;
                if (other != reader.user()) authors.emplace_back(other);
                return true;
              });
    if (edges > most) return std::nullopt;
    first = std::next(last);
  }
  if (lists > 1) RemoveRepeats(authors);
  return authors;
}

std::vector<std::string> ReadAllAuthors(const UserView& reader, std::span<const TypeNumber> types) {
  std::vector<std::string> authors;
  for (const TypeNumber type : types) {
    const auto before = std::ssize(authors);
    reader.VisitNeighbours(type, [&](std::string_view other) {
      if (other != reader.user()) authors.emplace_back(other);
      return true;
    });
    std::ranges::inplace_merge(authors, authors.begin() + before);
  }
  authors.erase(std::ranges::unique(authors).begin(), authors.end());
  return authors;
}

std::optional<Authors> FindAuthors(const UserView& reader, std::span<const TypeNumber> types,
                                   const LocalUsers& users, size_t most) {
  SlotCache& cache = users.copies().pages().cache();
  const auto is_for_types = [&](const CachedItem& item) {
    return item.kind == CachedKind::kAuthors && HeaderOf(item).types == types.size() &&
           item.bytes().substr(sizeof(AuthorsHeader)).starts_with(AsBytes(types));
  };
  const CachedItem* item = cache.FindIf(reader.copy().pages, CachedKind::kAuthors, is_for_types);
  if (item == nullptr || !IsCurrent(*item, users.copies().table())) {
    cache.DropIf(reader.copy().pages, is_for_types);
    item = CacheAuthors(reader, types, users, most);
  }
  return item == nullptr ? std::nullopt : std::optional(AuthorsIn(*item));
}

void ForgetAuthors(const UserView& reader, const LocalUsers& users) {
  users.copies().pages().cache().Drop(reader.copy().pages, CachedKind::kAuthors);
}

}  // namespace kith
