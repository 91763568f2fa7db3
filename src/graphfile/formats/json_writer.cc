// The writing half of json_lines.h.
#include <absl/strings/escaping.h>

#include "base/ids.h"
#include "graphfile/formats/json_lines.h"

namespace kith::graphfile {
namespace {

// Writes the members of one line. Those that are absent or empty are left out.
class LineWriter {
 public:
  explicit LineWriter(std::string& out) : out_(out) {}

  void operator()(const ObjectTypeRecord& record) {
    Begin("object_type");
    Text("name", record.name);
    WriteRetention(record.retention);
  }

  void operator()(const AssociationTypeRecord& record) {
    Begin("association_type");
    Text("name", record.name);
    Text("inverse", record.inverse);
    if (record.local) Key("local") += "true";
    WriteList("excludes", record.excludes);
    WriteRetention(record.retention);
  }

  void operator()(const UserRecord& record) {
    Begin("user");
    Text("id", record.id);
    Integer("time", record.time);
    Integer("version", record.version);
    WriteFields(record.fields);
    WriteList("audience", record.audience);
    Text("visible_to", record.visible_to);
  }

  void operator()(const ObjectRecord& record) {
    Begin("object");
    Text("user", record.user);
    Integer("item", record.item);
    Text("type", record.type);
    Integer("time", record.time);
    Integer("version", record.version);
    WriteFields(record.fields);
    WriteList("audience", record.audience);
    Text("visible_to", record.visible_to);
    Integer("expires", record.expires);
    Text("sender", record.sender);
    if (!record.ref) return;
    Text("ref_user", record.ref->user);
    Integer("ref_item", std::optional(record.ref->item));
  }

  void operator()(const AssociationRecord& record) {
    Begin("association");
    Text("id1", record.id1.user);
    if (record.id1.item != kProfileItem) Integer("item1", std::optional(record.id1.item));
    Text("type", record.type);
    Text("id2", record.id2.user);
    if (record.id2.item != kProfileItem) Integer("item2", std::optional(record.id2.item));
    Integer("time", record.time);
    WriteFields(record.fields);
    Integer("expires", record.expires);
  }

  void operator()(const LabelRecord& record) {
    Begin(record.is_name ? "name" : "tag");
    Text("user", record.id.user);
    if (record.id.item != kProfileItem) Integer("item", std::optional(record.id.item));
    Text("label", record.label);
  }

 private:
  void Begin(std::string_view kind) { out_.append(R"({"kind":")").append(kind).append("\""); }
  std::string& Key(std::string_view key) { return out_.append(",\"").append(key).append("\":"); }

  void WriteRetention(const RetentionRecord& retention) {
    if (retention.keep_newest != 0) Integer("keep_newest", std::optional(retention.keep_newest));
    if (retention.is_private) Key("private") += "true";
  }

  void WriteList(std::string_view key, const std::vector<std::string>& texts) {
    if (texts.empty()) return;
    Key(key) += '[';
    for (const std::string& text : texts) {
      AppendJsonString(text, out_);
      out_ += ',';
    }
    out_.back() = ']';
  }

  void Text(std::string_view key, std::string_view text) {
    if (!text.empty()) AppendJsonString(text, Key(key));
  }

  template <typename T>
  void Integer(std::string_view key, std::optional<T> value) {
    if (value) Key(key) += std::to_string(*value);
  }

  void WriteFields(const Fields& fields) {
    if (fields.empty()) return;
    Key("fields") += '{';
    for (const auto& [name, value] : fields) {
      AppendJsonString(name, out_);
      out_ += ':';
      if (IsUtf8(value)) {
        AppendJsonString(value, out_);
      } else {
        out_.append(R"({"base64":")").append(absl::Base64Escape(value)).append("\"}");
      }
      out_ += ',';
    }
    out_.back() = '}';
  }

  std::string& out_;
};

}  // namespace

void AppendJsonLine(const Record& record, std::string& out) {
  std::visit(LineWriter(out), record);
  out += "}\n";
}

}  // namespace kith::graphfile
