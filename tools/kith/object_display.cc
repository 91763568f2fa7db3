#include "tools/kith/object_display.h"

#include <algorithm>

#include "base/ids.h"

namespace kith::command {
namespace {

template <typename Map>
Record SortedRecord(const Map& map) {
  Record record;
  for (const auto& [name, value] : map) record.emplace_back(name, value);
  std::ranges::sort(record, {}, &Record::value_type::first);
  return record;
}

std::string WordsOf(const v1::Object& object) {
  const auto found = object.fields().find("text");
  if (found == object.fields().end()) return "";
  return IsUtf8(found->second) ? found->second : Printable(found->second);
}

std::string IdText(const v1::ObjectId& id) {
  return id.user().empty() ? "" : FormatObjectId(id.user(), id.item());
}

Record DescribeStored(const v1::Object& object) {
  Record record = {{"id", IdText(object.id())},
                   {"user", object.id().user()},
                   {"type", object.type()},
                   {"time", Time{object.time()}},
                   {"version", object.version()},
                   {"text", WordsOf(object)},
                   {"audience", ListOf(object.audience())},
                   {"fields", DescribeFields(object.fields())}};
  if (!object.visible_to().empty()) record.emplace_back("visible_to", object.visible_to());
  if (object.has_ref()) record.emplace_back("ref_id", IdText(object.ref()));
  if (object.expires() != 0) record.emplace_back("expires", Time{object.expires()});
  if (!object.sender().empty()) record.emplace_back("sender", object.sender());
  return record;
}

}  // namespace

Record DescribeFields(const google::protobuf::Map<std::string, std::string>& fields) {
  return SortedRecord(fields);
}

ObjectDisplay::ObjectDisplay(const Arguments& arguments, const Objects& authors)
    : arguments_(arguments) {
  for (const v1::Object& profile : authors) authors_[profile.id().user()] = &profile;
}

Record ObjectDisplay::Describe(const v1::Object& object, Form form) const {
  Record record = DescribeStored(object);
  AddExpansions(object, form, record);
  return record;
}

void ObjectDisplay::AddExpansions(const v1::Object& object, Form form, Record& record) const {
  for (const auto& [key, user] :
       {std::pair{"author", &object.id().user()}, {"sender_profile", &object.sender()}}) {
    const auto author = authors_.find(*user);
    if (author == authors_.end()) continue;
    const v1::Object& profile = *author->second;
    record.emplace_back(
        key, form == Form::kJson ? DescribeStored(profile) : DescribeFields(profile.fields()));
  }
  if (arguments_.Has("--counts")) record.emplace_back("counts", SortedRecord(object.counts()));
  if (arguments_.Has("--viewer-edges"))
    record.emplace_back("viewer_edges", ListOf(object.viewer_edges()));
  if (arguments_.Has("--author-edges"))
    record.emplace_back("author_edges", ListOf(object.author_edges()));
  if (!object.has_referred()) return;
  const v1::Object& referred = object.referred();
  if (form == Form::kJson) {
    record.emplace_back("ref", Describe(referred, form));
  } else {
    record.emplace_back("ref", fmt::format("{} {}", IdText(referred.id()), WordsOf(referred)));
  }
}

Columns ObjectDisplay::WithExpansions(Columns columns) const {
  if (arguments_.Has("--with-author") || arguments_.Has("--author-fields"))
    columns.emplace_back("author");
  for (const auto& [option, key] : {std::pair{"--counts", "counts"},
                                    {"--viewer-edges", "viewer_edges"},
                                    {"--author-edges", "author_edges"},
                                    {"--with-ref", "ref"}}) {
    if (arguments_.Has(option)) columns.emplace_back(key);
  }
  return columns;
}

}  // namespace kith::command
