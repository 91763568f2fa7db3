// `kith schema`.
#include "tools/kith/command.h"
#include "tools/kith/connection.h"
#include "tools/kith/data_arguments.h"

namespace kith::command {
namespace {

void AddRetention(const v1::Retention& retention, Record& record) {
  record.emplace_back("keep_newest", retention.keep_newest());
  record.emplace_back("private", retention.is_private());
}

Report Describe(const v1::Schema& schema) {
  std::vector<std::string_view> columns = {"name", "inverse", "local"};
  const auto& all = schema.association_types();
  if (std::ranges::any_of(all, &v1::AssociationType::excludes_size))
    columns.emplace_back("excludes");
  if (std::ranges::any_of(all, &v1::AssociationType::has_retention))
    columns.insert(columns.end(), {"keep_newest", "private"});
  List types;
  for (const v1::AssociationType& type : all) {
    Record record = {{"name", type.name()}, {"inverse", type.inverse()}, {"local", type.local()}};
    if (!type.excludes().empty()) record.emplace_back("excludes", ListOf(type.excludes()));
    if (type.has_retention()) AddRetention(type.retention(), record);
    types.emplace_back(std::move(record));
  }
  List retentions;
  for (const v1::Schema::ObjectRetention& one : schema.retentions()) {
    Record record = {{"object_type", one.object_type()}};
    AddRetention(one.retention(), record);
    retentions.emplace_back(std::move(record));
  }
  Record data = {{"object_types", ListOf(schema.object_types())}};
  std::string text = Properties(data) + '\n' + Table(types, columns);
  data.emplace_back("association_types", std::move(types));
  if (!retentions.empty()) {
    text += '\n' + Table(retentions, {"object_type", "keep_newest", "private"});
    data.emplace_back("retentions", std::move(retentions));
  }
  return {std::move(data), std::move(text)};
}

StatusOr<Report> ShowSchema(const Arguments& arguments) {
  KITH_ASSIGN_OR_RETURN(const auto response, CallOnce(arguments, v1::GetSchemaRequest()));
  return Describe(response.schema());
}

StatusOr<Report> Extend(const Arguments& arguments, v1::Schema add) {
  if (arguments.Count("--keep-newest", 1) == 0)
    return UsageError("--keep-newest must be at least 1");
  if (arguments.Has("--keep-newest") || arguments.Has("--private")) {
    v1::Retention retention;
    retention.set_keep_newest(arguments.Count("--keep-newest"));
    retention.set_is_private(arguments.Has("--private"));
    for (v1::AssociationType& type : *add.mutable_association_types())
      *type.mutable_retention() = retention;
    for (const std::string& name : add.object_types()) {
      v1::Schema::ObjectRetention& one = *add.add_retentions();
      one.set_object_type(name);
      *one.mutable_retention() = retention;
    }
  }
  v1::ExtendSchemaRequest request;
  *request.mutable_add() = std::move(add);
  KITH_ASSIGN_OR_RETURN(const auto response, CallOnce(arguments, request));
  return Describe(response.schema());
}

StatusOr<Report> AddObjectTypes(const Arguments& arguments) {
  v1::Schema add;
  Append(arguments.All("NAMES"), add.mutable_object_types());
  return Extend(arguments, std::move(add));
}

StatusOr<Report> AddAssociationType(const Arguments& arguments) {
  if (arguments.Has("--symmetric") && arguments.Has("--inverse"))
    return UsageError("--symmetric and --inverse exclude each other");
  v1::Schema add;
  v1::AssociationType& type = *add.add_association_types();
  type.set_name(arguments.Text("NAME"));
  type.set_inverse(arguments.Has("--symmetric") ? type.name() : arguments.Text("--inverse"));
  type.set_local(arguments.Has("--local"));
  Append(arguments.Names("--excludes"), type.mutable_excludes());
  if (!type.excludes().empty() && type.inverse().empty()) {
    type.set_inverse(type.name() + "_by");
    Note(fmt::format("a type that excludes others needs an inverse, so it gets {}",
                     Quote(type.inverse())));
  }
  return Extend(arguments, std::move(add));
}

}  // namespace

Commands SchemaCommands() {
  const Parameters retention = {
      {"--keep-newest N", Kind::kCount, "Adding one more than this to a list deletes its oldest"},
      {"--private", Kind::kFlag, "Keep them only on the owner's master and guards"}};
  return {
      {"schema", "List the types, or add some", {}, ShowSchema},
      {"schema add-object", "Add object types",
       Parameters{{"NAMES", Kind::kText, "Letters, digits, '_', '-' and '.'", Arity::kOneOrMore}} +
           retention,
       AddObjectTypes},
      {"schema add-association", "Add an association type",
       Parameters{
           {"NAME", Kind::kText, "Letters, digits, '_', '-' and '.'", Arity::kRequired},
           {"--inverse NAME", Kind::kText, "The type of the twin that Kith keeps in step"},
           {"--symmetric", Kind::kFlag, "It is its own inverse"},
           {"--local", Kind::kFlag, "Keep the other end's data on a user's shard, for feeds"},
           {"--excludes TYPES", Kind::kText, "It removes and refuses these, both ways",
            Arity::kAny}} +
           retention,
       AddAssociationType}};
}

}  // namespace kith::command
