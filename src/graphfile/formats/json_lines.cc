#include "graphfile/formats/json_lines.h"

#include <algorithm>
#include <utility>
#include <vector>

#include <absl/strings/escaping.h>

#include "base/ids.h"
#include "graphfile/formats/json_value.h"
#include "graphfile/parser.h"
#include "graphfile/table/column_names.h"
#include "graphfile/table/sample.h"
#include "graphfile/text.h"
#include "graphfile/times.h"

namespace kith::graphfile {
namespace {

using Type = JsonValue::Type;

bool IsScalar(const JsonValue& value) {
  return value.type == Type::kString || value.type == Type::kNumber || value.type == Type::kBoolean;
}

const JsonValue* FindTime(const std::vector<JsonValue>& members) {
  const JsonValue* best = nullptr;
  for (const JsonValue& member : members) {
    if (RoleOf(member.key) != Role::kTime) continue;
    if (best == nullptr || RankOfTime(member.key) > RankOfTime(best->key)) best = &member;
  }
  return best;
}

// Takes the members of one line by key. It keeps the first fault, so that callers need not check
// after each. A member that is null counts as absent.
class Members {
 public:
  Members(std::vector<JsonValue> members, const TimeFormat& times)
      : members_(std::move(members)), times_(times) {
    std::erase_if(members_, [](const JsonValue& member) { return member.type == Type::kNull; });
  }

  // The key of the first member whose name has the role, or nothing.
  std::string KeyWithRole(Role role) const {
    const auto found = std::ranges::find_if(
        members_, [role](const JsonValue& member) { return RoleOf(member.key) == role; });
    return found == members_.end() ? "" : found->key;
  }

  std::string KeyOfTime() const {
    const JsonValue* time = FindTime(members_);
    return time == nullptr ? "" : time->key;
  }

  std::string Text(std::string_view key, bool required = false) {
    std::optional<JsonValue> value = Take(key);
    if (!value) {
      if (required) status_.Update(InvalidArgument("{} is missing", Quote(key)));
      return {};
    }
    if (value->type != Type::kString && value->type != Type::kNumber) Refuse(key, "a string");
    return std::move(value->text);
  }

  bool Has(std::string_view key) const {
    return std::ranges::find(members_, key, &JsonValue::key) != members_.end();
  }

  std::string User(std::string_view key) {
    std::string id = Text(key, true);
    status_.Update(ValidateUserId(id));
    return id;
  }

  bool Flag(std::string_view key) {
    const std::optional<JsonValue> value = Take(key);
    if (value && value->type != Type::kBoolean) Refuse(key, "true or false");
    return value && value->text == "true";
  }

  std::optional<uint64_t> Unsigned(std::string_view key) {
    const std::optional<JsonValue> value = Take(key);
    if (!value) return std::nullopt;
    const std::optional<uint64_t> number = ParseInteger(value->text);
    if (!number) Refuse(key, "a whole number from 0");
    return number;
  }

  std::optional<int64_t> Time(std::string_view key = "time",
                              std::optional<TimeUnit> unit = TimeUnit::kMillis) {
    const std::optional<JsonValue> value = Take(key);
    if (!value || IsZeroDate(value->text)) return std::nullopt;
    if (times_.unit) unit = times_.unit;
    const TimeFormat format{unit, unit.has_value(), times_.order};
    const std::optional<int64_t> time = ParseTime(value->text, format);
    if (!time) Refuse(key, "milliseconds since 1970, or a date");
    return time;
  }

  // `expected` is for the error: "an array of types".
  std::vector<std::string> Texts(std::string_view key, std::string_view expected) {
    std::vector<std::string> texts;
    std::optional<JsonValue> list = Take(key);
    if (!list) return texts;
    if (list->type != Type::kArray) Refuse(key, expected);
    for (JsonValue& one : list->children) {
      if (one.type != Type::kString && one.type != Type::kNumber) Refuse(key, expected);
      texts.push_back(std::move(one.text));
    }
    return texts;
  }

  std::vector<std::string> Users(std::string_view key) {
    std::vector<std::string> users = Texts(key, "an array of user ids");
    for (const std::string& user : users) status_.Update(ValidateUserId(user));
    return users;
  }

  // With `and_the_rest`, every member not yet taken is a field too.
  Fields TakeFields(bool and_the_rest = false) {
    Fields fields;
    if (std::optional<JsonValue> object = Take("fields")) {
      if (object->type != Type::kObject) Refuse("fields", "an object");
      for (JsonValue& field : object->children) AddField(field, fields);
    }
    if (!and_the_rest) return fields;
    for (JsonValue& member : members_) AddField(member, fields);
    members_.clear();
    return fields;
  }

  void Refuse(std::string_view key, std::string_view expected) {
    status_.Update(InvalidArgument("{} must be {}", Quote(key), expected));
  }

  // A member that nobody took would be lost without a word, so it is a fault.
  Status Finish() const {
    if (!status_.ok() || members_.empty()) return status_;
    return InvalidArgument("the key {} is repeated or unknown; data belongs in \"fields\"",
                           Quote(members_.front().key));
  }

 private:
  std::optional<JsonValue> Take(std::string_view key) {
    const auto found = std::ranges::find(members_, key, &JsonValue::key);
    if (found == members_.end()) return std::nullopt;
    JsonValue value = std::move(*found);
    members_.erase(found);
    return value;
  }

  void AddField(JsonValue& field, Fields& fields) {
    if (field.type == Type::kNull) return;
    if (!IsScalar(field)) {
      const bool binary = field.children.size() == 1 && field.children[0].key == "base64" &&
                          field.children[0].type == Type::kString;
      if (!binary || !absl::Base64Unescape(field.children[0].text, &field.text)) {
        Refuse(field.key, R"(a string, a number, a boolean or {"base64": "..."})");
      }
    }
    if (!fields.emplace(field.key, std::move(field.text)).second) {
      status_.Update(InvalidArgument("the field {} is repeated", Quote(field.key)));
    }
  }

  std::vector<JsonValue> members_;
  const TimeFormat times_;
  Status status_;
};

Endpoint TakeEndpoint(Members& in, std::string_view user_key, std::string_view item_key) {
  return {in.User(user_key), in.Unsigned(item_key).value_or(kProfileItem)};
}

RetentionRecord TakeRetention(Members& in) {
  const uint64_t kept = in.Unsigned("keep_newest").value_or(0);
  if (kept > UINT32_MAX) in.Refuse("keep_newest", "a number that fits 32 bits");
  return {static_cast<uint32_t>(kept), in.Flag("private")};
}

ObjectRecord TakeObject(Members& in, std::string type) {
  ObjectRecord object{
      in.User("user"),        in.Unsigned("item"), std::move(type),      in.Time(),
      in.Unsigned("version"), in.TakeFields(),     in.Users("audience"), in.Text("visible_to")};
  if (in.Has("ref_user") || in.Has("ref_item"))
    object.ref = TakeEndpoint(in, "ref_user", "ref_item");
  object.expires = in.Time("expires");
  if (in.Has("sender")) object.sender = in.User("sender");
  if (object.item == kProfileItem) in.Refuse("item", "above 0, which is the profile");
  return object;
}

// A line from another program, such as {"source": 1, "target": 2, "weight": 0.5}.
StatusOr<Record> TakeForeignEdge(Members& in, const IdRules& ids) {
  std::string from = in.KeyWithRole(Role::kSource);
  std::string to = in.KeyWithRole(Role::kTarget);
  if (from.empty() || to.empty()) {
    from = in.KeyWithRole(Role::kFirst);
    to = in.KeyWithRole(Role::kSecond);
  }
  if (from.empty() || to.empty()) {
    return InvalidArgument(R"(the line has no "kind", nor a source and a target)");
  }
  AssociationRecord edge{TakeEndpoint(in, from, "item1"), TakeEndpoint(in, to, "item2"),
                         in.Text("type")};
  for (const Endpoint* end : {&edge.id1, &edge.id2}) {
    Status status = end->user.empty() ? OkStatus() : ids.Check(end->user, /*quoted=*/true);
    if (absl::IsFailedPrecondition(status)) return status;
  }
  if (const std::string key = in.KeyOfTime(); !key.empty())
    edge.time = in.Time(key, UnitInName(key));
  edge.fields = in.TakeFields(true);
  return Record(std::move(edge));
}

StatusOr<Record> TakeRecord(Members& in, const IdRules& ids) {
  const std::string kind = in.Text("kind");
  if (kind.empty()) return TakeForeignEdge(in, ids);
  if (kind == "association" || kind == "edge") {
    return Record(AssociationRecord{TakeEndpoint(in, "id1", "item1"),
                                    TakeEndpoint(in, "id2", "item2"), in.Text("type"), in.Time(),
                                    in.TakeFields(), in.Time("expires")});
  }
  if (kind == "name" || kind == "tag")
    return Record(
        LabelRecord{TakeEndpoint(in, "user", "item"), kind == "name", in.Text("label", true)});
  if (kind == "user") {
    return Record(UserRecord{in.User("id"), in.Time(), in.Unsigned("version"), in.TakeFields(),
                             in.Users("audience"), in.Text("visible_to")});
  }
  if (kind == "object") return Record(TakeObject(in, in.Text("type", true)));
  if (kind == "post") return Record(TakeObject(in, kind));
  if (kind == "object_type")
    return Record(ObjectTypeRecord{in.Text("name", true), TakeRetention(in)});
  if (kind == "association_type") {
    return Record(AssociationTypeRecord{in.Text("name", true), in.Text("inverse"), in.Flag("local"),
                                        in.Texts("excludes", "an array of types"),
                                        TakeRetention(in)});
  }
  return InvalidArgument(
      "the kind {} is not one of user, object, post, association, name, tag, object_type and "
      "association_type",
      Quote(kind));
}

std::optional<int64_t> TimeOf(const Record& record) {
  const auto time_of = [](const auto& one) -> std::optional<int64_t> {
    if constexpr (requires { one.time; }) return one.time;
    return std::nullopt;
  };
  return std::visit(time_of, record);
}

class JsonLinesParser final : public Parser {
 public:
  JsonLinesParser(LineReader& lines, TimeFormat times, IdRules ids, Context& context)
      : lines_(lines), times_(times), ids_(std::move(ids)), context_(context) {}

  const Row* Next() override {
    while (const Line* line = lines_.Next()) {
      if (line->too_long) return RejectLongLine(line->number);
      if (IsBlankOrComment(line->text)) continue;
      StatusOr<Record> record = ParseJsonLine(line->text, times_, ids_);
      if (absl::IsFailedPrecondition(record.status())) {
        return Fail(WithContext(record.status(), fmt::format("line {}", line->number)));
      }
      if (!record.ok()) return Reject(line->number, record.status());
      record_ = *std::move(record);
      if (!times_.unit && !has_warned_) CheckUnit(line->number);
      return Give({.kind = Row::Kind::kRecord, .line = line->number, .record = &record_});
    }
    return nullptr;
  }

  std::string Description() const override { return "JSON Lines"; }
  bool names_types() const override { return true; }

 private:
  // An export must come back as it was, so the unit is never guessed.
  void CheckUnit(uint64_t line) {
    const std::optional<std::string> warning = WarnOfUnit(TimeOf(record_).value_or(0));
    has_warned_ = warning.has_value();
    if (warning) context_.Warn(fmt::format("on line {}, {}; see --time-unit", line, *warning));
  }

  LineReader& lines_;
  const TimeFormat times_;
  const IdRules ids_;
  Context& context_;
  Record record_;
  bool has_warned_ = false;
};

StatusOr<DateOrder> FindDateOrder(const Sample& sample) {
  ColumnProfile dates;
  for (const Line& line : sample.lines) {
    const StatusOr<JsonValue> json = ParseJson(line.text);
    const JsonValue* time = json.ok() ? FindTime(json->children) : nullptr;
    if (time != nullptr) dates.Add(time->text);
  }
  return dates.FindDateOrder();
}

}  // namespace

StatusOr<Record> ParseJsonLine(std::string_view line, const TimeFormat& times, const IdRules& ids) {
  StatusOr<JsonValue> json = ParseJson(line);
  if (!json.ok() && !IsUtf8(line)) {
    return InvalidArgument("the line is not UTF-8; name the file's encoding with --encoding");
  }
  KITH_RETURN_IF_ERROR(json);
  if (json->type != Type::kObject) return InvalidArgument("the line is not a JSON object");
  Members members(std::move(json->children), times);
  KITH_ASSIGN_OR_RETURN(Record record, TakeRecord(members, ids));
  KITH_RETURN_IF_ERROR(members.Finish());
  return record;
}

ParserOr ParseJsonLines(LineReader& lines, const Sample& sample, Context& context) {
  const Settings& settings = context.settings;
  TimeFormat times{.unit = settings.time_unit, .order = settings.date_order};
  if (times.order == DateOrder::kUnknown) {
    KITH_ASSIGN_OR_RETURN(times.order, FindDateOrder(sample));
  }
  KITH_ASSIGN_OR_RETURN(IdRules ids, IdRules::Learn({}, {settings.literal_ids}));
  return std::make_unique<JsonLinesParser>(lines, times, std::move(ids), context);
}

}  // namespace kith::graphfile
