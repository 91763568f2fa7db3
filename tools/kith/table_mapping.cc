#include "tools/kith/table_mapping.h"

#include <array>
#include <set>

#define TOML_ENABLE_FORMATTERS 0
#include <toml++/toml.h>

#include "base/ids.h"
#include "graphfile/bytes/encoding.h"
#include "tools/kith/files.h"

namespace kith::command {
namespace {

using ops::TableMapping;

constexpr size_t kMaxMappingBytes = 256 * kKiB;
// In the order of TableMapping::Kind.
constexpr std::array<std::string_view, 5> kMappingSections = {"users", "objects", "associations",
                                                              "names", "tags"};

// Takes the keys of one section. It keeps the first fault, so that callers need not check after
// each.
class MappingSection {
 public:
  // `defaults` has the keys that stand before all sections.
  MappingSection(const toml::table& table, const toml::table& defaults)
      : table_(table), defaults_(defaults) {}

  std::string Text(std::string_view key, bool is_required = false) {
    const toml::node* node = Take(key);
    if (node == nullptr && is_required) Refuse(table_, fmt::format("`{}` is missing", key));
    return node != nullptr ? TextOf(*node, key) : "";
  }

  // A key that may also stand before all sections.
  std::optional<std::string> Setting(std::string_view key) {
    const toml::node* node = table_.contains(key) ? Take(key) : defaults_.get(key);
    return node != nullptr ? std::optional(TextOf(*node, key)) : std::nullopt;
  }

  int64_t Integer(std::string_view key) {
    const toml::node* node = Take(key);
    if (node != nullptr && !node->is_integer())
      Refuse(*node, fmt::format("`{}` must be a number", key));
    return node != nullptr ? node->value_or(int64_t{0}) : 0;
  }

  bool Flag(std::string_view key) {
    const toml::node* node = Take(key);
    if (node != nullptr && !node->is_boolean())
      Refuse(*node, fmt::format("`{}` must be true or false", key));
    return node != nullptr && node->value_or(false);
  }

  std::vector<std::string> List(std::string_view key) {
    std::vector<std::string> texts;
    const toml::node* node = Take(key);
    if (node == nullptr) return texts;
    if (!node->is_array()) Refuse(*node, fmt::format("`{}` must be a list", key));
    if (!node->is_array()) return texts;
    for (const toml::node& one : *node->as_array()) texts.push_back(TextOf(one, key));
    return texts;
  }

  // A list of columns, or a table from fields to columns.
  std::map<std::string, std::string> Fields() {
    std::map<std::string, std::string> fields;
    if (const toml::table* named = table_["fields"].as_table()) {
      Take("fields");
      for (const auto& [field, column] : *named)
        fields[std::string(field.str())] = TextOf(column, "fields");
    } else {
      for (const std::string& column : List("fields")) fields[column] = column;
    }
    return fields;
  }

  TableMapping::End End(std::string_view user, std::string_view item, std::string_view type,
                        bool is_required) {
    TableMapping::End end{Text(user), Text(item), Text(type)};
    if (is_required && !end.is_given())
      Refuse(table_, fmt::format("`{}` or `{}` is missing", user, item));
    return end;
  }

  void Refuse(std::string_view why) { Refuse(table_, why); }

  Status Finish() {
    for (const auto& [key, node] : table_) {
      if (taken_.contains(key.str())) continue;
      // It most likely explains any key that is missing.
      status_ = OkStatus();
      Refuse(node, fmt::format("this section takes no key {}", Quote(key.str())));
      break;
    }
    return status_;
  }

 private:
  const toml::node* Take(std::string_view key) {
    taken_.emplace(key);
    return table_.get(key);
  }

  std::string TextOf(const toml::node& node, std::string_view key) {
    if (!node.is_string()) Refuse(node, fmt::format("`{}` must be text in quotes", key));
    return node.value_or(std::string());
  }

  void Refuse(const toml::node& node, std::string_view why) {
    status_.Update(InvalidArgument("line {}: {}", node.source().begin.line, why));
  }

  const toml::table& table_;
  const toml::table& defaults_;
  std::set<std::string, std::less<>> taken_;
  Status status_;
};

constexpr std::array<std::string_view, 5> kFormatKeys = {"format", "separator", "null", "encoding",
                                                         "time_unit"};

void TakeFormat(MappingSection& in, TableMapping& table) {
  using graphfile::TimeUnit;
  graphfile::DumpFormat& format = table.format;
  const std::string name = in.Setting("format").value_or("csv");
  if (name != "csv" && name != "text") in.Refuse("`format` must be csv or text");
  format.is_text = name == "text";
  const std::string separator = in.Setting("separator").value_or(format.is_text ? "\t" : ",");
  if (separator.size() != 1 || separator.find_first_of("\"\\\r\n") == 0)
    in.Refuse("`separator` must be one character, and no quote, backslash or line break");
  format.separator = separator[0];
  format.null = in.Setting("null").value_or(format.is_text ? "\\N" : "");
  format.encoding = in.Setting("encoding").value_or("");
  if (!format.encoding.empty() && !graphfile::IsKnownEncoding(format.encoding))
    in.Refuse(fmt::format("the encoding {} is unknown", Quote(format.encoding)));
  table.columns = in.List("columns");
  const std::optional<std::string> unit = in.Setting("time_unit");
  if (!unit) return;
  for (const auto& [word, meaning] : {std::pair{"s", TimeUnit::kSeconds},
                                      {"ms", TimeUnit::kMillis},
                                      {"us", TimeUnit::kMicros},
                                      {"ns", TimeUnit::kNanos}}) {
    if (*unit == word) table.times = {meaning, /*unit_is_certain=*/true};
  }
  if (!table.times.unit) in.Refuse("`time_unit` must be s, ms, us or ns");
}

void TakeColumns(MappingSection& in, TableMapping& table) {
  using Kind = TableMapping::Kind;
  if (table.kind == Kind::kNames || table.kind == Kind::kTags) {
    table.type = in.Text("space", true);
    table.value = in.Text("value", true);
    table.id = in.End("user", "item", "object_type", true);
    return;
  }
  table.time = in.Text("time");
  table.fields = in.Fields();
  if (table.kind != Kind::kUsers) {
    table.type = in.Text("type", true);
    table.expires = in.Text("expires");
  }
  if (table.kind == Kind::kAssociations) {
    table.id = in.End("user1", "item1", "object_type1", true);
    table.other = in.End("user2", "item2", "object_type2", true);
    return;
  }
  table.id.user = in.Text("user", true);
  table.visible_to = in.Text("visible_to");
  if (table.kind == Kind::kUsers) return;
  table.id.item = in.Text("item", true);
  table.item_offset = in.Integer("item_offset");
  table.other = in.End("ref_user", "ref_item", "ref_type", false);
  table.goes_with_ref = in.Flag("goes_with_ref");
  table.audience = in.Text("audience");
  table.sender = in.Text("sender");
}

StatusOr<std::vector<TableMapping>> TablesIn(const toml::table& file,
                                             const std::filesystem::path& folder) {
  for (const auto& [key, node] : file) {
    if (std::ranges::count(kFormatKeys, key.str()) > 0) continue;
    if (std::ranges::count(kMappingSections, key.str()) > 0 && node.is_array_of_tables()) continue;
    return InvalidArgument(
        "line {}: {} is not one of [[users]], [[objects]], [[associations]], [[names]] and "
        "[[tags]]",
        node.source().begin.line, Quote(key.str()));
  }
  std::vector<TableMapping> tables;
  for (size_t kind = 0; kind < kMappingSections.size(); ++kind) {
    const toml::array* sections = file[kMappingSections[kind]].as_array();
    for (size_t i = 0; sections != nullptr && i < sections->size(); ++i) {
      MappingSection in(*sections->get(i)->as_table(), file);
      TableMapping& table = tables.emplace_back();
      table.kind = static_cast<TableMapping::Kind>(kind);
      table.path = folder / in.Text("file", true);
      TakeFormat(in, table);
      TakeColumns(in, table);
      KITH_RETURN_IF_ERROR(in.Finish());
    }
  }
  if (tables.empty()) return InvalidArgument("it maps no table");
  return tables;
}

}  // namespace

StatusOr<std::vector<TableMapping>> ReadTableMapping(const std::string& path) {
  KITH_ASSIGN_OR_RETURN(const std::string text, ReadFile(path, kMaxMappingBytes));
  StatusOr<std::vector<TableMapping>> tables;
  try {
    tables = TablesIn(toml::parse(text), std::filesystem::path(path).parent_path());
  } catch (const toml::parse_error& error) {
    tables =
        InvalidArgument("line {}: {}", error.source().begin.line, Printable(error.description()));
  }
  KITH_RETURN_IF_ERROR(WithContext(tables.status(), Printable(path)));
  return tables;
}

std::string_view SectionOf(TableMapping::Kind kind) {
  return kMappingSections[static_cast<size_t>(kind)];
}

}  // namespace kith::command
