// `kith export`: one type's edges as TSV, or everything as JSON Lines.
#include <unistd.h>

#include "base/limits.h"
#include "graphfile/json_lines.h"
#include "graphfile/tsv_writer.h"
#include "tools/kith/command.h"
#include "tools/kith/connection.h"
#include "tools/kith/files.h"
#include "tools/kith/progress.h"
#include "tools/kith/records.h"
#include "tools/kith/user_walk.h"

namespace kith::command {
namespace {

enum class Form {
  kTsv,
  kJsonLines,
  kJsonObject,  // The same records in {"records": [...]}, for --json on standard output.
};

class Exporter {
 public:
  // Everything, if `only` is null.
  Exporter(const Connection& connection, const Schema& schema, const AssociationType* only,
           Form form, Output& out)
      : connection_(connection), schema_(schema), only_(only), form_(form), out_(out) {}

  Status Run(const v1::Schema& types, uint64_t expected_users) {
    if (form_ == Form::kJsonObject) text_ = R"({"records":[)";
    if (only_ == nullptr) {
      for (const std::string& name : types.object_types()) Add(graphfile::ObjectTypeRecord{name});
      for (const v1::AssociationType& type : types.association_types()) {
        Add(graphfile::AssociationTypeRecord{type.name(), type.inverse(), type.local()});
      }
    }
    Progress progress("Exporting");
    const auto visit = [&](const std::string& /*user*/, const v1::Response& page, bool is_last) {
      if (is_last) ++users_;
      if (out_.is_file() || isatty(STDOUT_FILENO) == 0) progress.Show(users_, expected_users);
      return ExportPage(page);
    };
    KITH_RETURN_IF_ERROR(
        WalkUsers(connection_, {std::bind_front(&Exporter::PageRequest, this), visit}));
    if (form_ == Form::kJsonObject) text_ += "]}\n";
    KITH_RETURN_IF_ERROR(out_.Write(text_));
    return out_.Finish();
  }

  Record Counts() const {
    return {{"users", users_}, {"objects", objects_}, {"associations", associations_}};
  }
  uint64_t left_out() const { return left_out_; }

 private:
  // A type that joins users only has one list a user, which is quicker to read than all its data.
  bool ReadsOneList() const { return only_ != nullptr && LeadingType(*only_, schema_).local; }

  v1::Request PageRequest(const std::string& user, const std::string& cursor) const {
    v1::Request request;
    if (ReadsOneList()) {
      v1::ListAssociationsRequest& list = *request.mutable_list_associations();
      list.mutable_id1()->set_user(user);
      list.set_type(only_->name);
      list.set_limit(kMaxPageRows);
      list.set_cursor(cursor);
    } else {
      request.mutable_scan_user()->set_user(user);
      request.mutable_scan_user()->set_limit(kMaxPageRows);
      request.mutable_scan_user()->set_cursor(cursor);
    }
    return request;
  }

  Status ExportPage(const v1::Response& page) {
    for (const v1::Object& object : page.scan_user().objects()) AddObject(object);
    for (const v1::Association& one : page.scan_user().associations()) AddAssociation(one);
    for (const v1::Association& one : page.list_associations().associations()) AddAssociation(one);
    KITH_RETURN_IF_ERROR(out_.Write(text_));
    text_.clear();
    return OkStatus();
  }

  void AddObject(const v1::Object& object) {
    if (only_ != nullptr) return;
    Add(RecordOf(object));
    if (object.id().item() != kProfileItem) ++objects_;
  }

  // One half of each pair.
  bool IsWanted(const v1::Association& association) const {
    const StatusOr<const AssociationType*> found = schema_.FindAssociationType(association.type());
    if (!found.ok()) return false;  // The type is younger than the export.
    const AssociationType& type = **found;
    if (&type != (only_ != nullptr ? only_ : &LeadingType(type, schema_))) return false;
    const auto key = [](const v1::ObjectId& id) {
      return std::pair<std::string_view, uint64_t>(id.user(), id.item());
    };
    return !IsSymmetric(type) || key(association.id1()) <= key(association.id2());
  }

  void AddAssociation(const v1::Association& association) {
    if (!IsWanted(association)) return;
    const v1::ObjectId& id1 = association.id1();
    const v1::ObjectId& id2 = association.id2();
    if (form_ != Form::kTsv) {
      Add(RecordOf(association));
    } else if (id1.item() == kProfileItem && id2.item() == kProfileItem) {
      graphfile::AppendTsvEdge(id1.user(), id2.user(), association.time(), text_);
    } else {
      ++left_out_;
      return;
    }
    ++associations_;
  }

  void Add(const graphfile::Record& record) {
    if (form_ == Form::kJsonObject && std::exchange(has_records_, true)) text_ += ',';
    graphfile::AppendJsonLine(record, text_);
    if (form_ == Form::kJsonObject) text_.pop_back();
  }

  const Connection& connection_;
  const Schema& schema_;
  const AssociationType* const only_;
  const Form form_;
  Output& out_;
  std::string text_;  // Not yet written: at most a page.
  bool has_records_ = false;
  uint64_t users_ = 0;
  uint64_t objects_ = 0;
  uint64_t associations_ = 0;
  uint64_t left_out_ = 0;
};

StatusOr<Report> Export(const Arguments& arguments) {
  const std::string format = arguments.Text("--format", arguments.Has("--type") ? "tsv" : "jsonl");
  if (format != "tsv" && format != "jsonl") return UsageError("--format must be tsv or jsonl");
  if (format == "tsv" && !arguments.Has("--type")) return UsageError("--format tsv needs --type");

  KITH_ASSIGN_OR_RETURN(const Connection connection, Connection::Open(arguments));
  KITH_ASSIGN_OR_RETURN(const auto types, connection.Call(v1::GetSchemaRequest()));
  const Schema schema(types.schema());
  const AssociationType* only = nullptr;
  if (arguments.Has("--type")) {
    KITH_ASSIGN_OR_RETURN(only, schema.FindAssociationType(arguments.Text("--type")));
  }
  KITH_ASSIGN_OR_RETURN(const auto status, connection.Call(v1::GetStatusRequest()));

  Output out;
  KITH_RETURN_IF_ERROR(out.Open(arguments.Text("--out", "-")));
  Form form = format == "tsv" ? Form::kTsv : Form::kJsonLines;
  if (!out.is_file() && arguments.Has("--json")) form = Form::kJsonObject;
  Exporter exporter(connection, schema, only, form, out);
  KITH_RETURN_IF_ERROR(exporter.Run(types.schema(), status.users()));

  Report report{out.is_file() ? exporter.Counts() : Record()};
  if (exporter.left_out() > 0) {
    report.status = FailedPrecondition(
        "left out {} associations of objects, which TSV cannot name; use --format jsonl",
        exporter.left_out());
  }
  return report;
}

}  // namespace

Command ExportCommand() {
  return {"export",
          "Write one type's edges as TSV, or everything as JSON Lines",
          {{"--type TYPE", Kind::kText, "Only this association type"},
           {"--format F", Kind::kText, "tsv (with --type) or jsonl (without)"},
           {"--out FILE", Kind::kBytes, "Where to write (standard output)"}},
          Export};
}

}  // namespace kith::command
