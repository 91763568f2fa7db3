// The commands on a cluster's datasets.
#include "datasets/transfer/transfer.h"
#include "tools/kith/command.h"
#include "tools/kith/connection.h"
#include "tools/kith/progress.h"

namespace kith::command {
namespace {

StatusOr<Report> Push(const Arguments& arguments) {
  v1::BeginPushRequest begin;
  begin.set_dataset(arguments.Text("NAME"));
  begin.set_keep(arguments.Count("--keep"));
  KITH_RETURN_IF_ERROR(AsUsageError(ValidateName("dataset name", begin.dataset())));
  if (arguments.Has("--keep") && (begin.keep() == 0 || begin.keep() > kMaxKeptVersions))
    return UsageError("--keep must be from 1 to {}", kMaxKeptVersions);
  KITH_ASSIGN_OR_RETURN(const Connection connection, Connection::Open(arguments));
  KITH_ASSIGN_OR_RETURN(const dataset::BuiltDataset built,
                        dataset::OpenVerifiedDataset(Terminal(), arguments.Text("DIR")));
  KITH_ASSIGN_OR_RETURN(const auto status, connection.Call(v1::GetStatusRequest()));
  KITH_ASSIGN_OR_RETURN(
      const dataset::PushOutcome pushed,
      dataset::PushDataset(connection, Terminal(), built, begin,
                           arguments.Serial("--rate", status.move_bytes_per_second())));
  const DatasetSize size = SizeOf(built.manifest());
  return Report{{{"dataset", begin.dataset()},
                 {"version", pushed.version},
                 {"records", size.records},
                 {"bytes", size.bytes},
                 {"bytes_sent", pushed.bytes_sent},
                 {"swap_seconds", pushed.swap_seconds}}};
}

StatusOr<Report> GetValue(const Arguments& arguments) {
  v1::GetValueRequest request;
  request.set_dataset(arguments.Text("NAME"));
  request.set_key(arguments.Text("KEY"));
  request.set_version(arguments.Serial("--at"));
  KITH_ASSIGN_OR_RETURN(const auto found, CallOnce(arguments, request));
  if (!found.has_value()) {
    return NotFound("no such key {} in version {} of dataset {}", Quote(request.key()),
                    found.version(), Quote(request.dataset()));
  }
  return Report{{{"value", found.value()},
                 {"version", found.version()},
                 {"value_schema", found.value_schema()}}};
}

StatusOr<Report> GetValues(const Arguments& arguments) {
  KITH_ASSIGN_OR_RETURN(const Connection connection, Connection::Open(arguments));
  const std::vector<std::string>& keys = arguments.All("KEYS");
  List entries;
  List missing;
  v1::GetValuesResponse page;
  page.set_version(arguments.Serial("--at"));
  for (size_t next = 0; next < keys.size();) {
    v1::GetValuesRequest request;
    request.set_dataset(arguments.Text("NAME"));
    request.set_version(page.version());
    request.mutable_keys()->Add(keys.begin() + next,
                                keys.begin() + std::min(keys.size(), next + kMaxPageRows));
    KITH_ASSIGN_OR_RETURN(page, connection.Call(request));
    for (const auto& entry : page.entries()) {
      const std::string& key = keys[next++];
      entry.has_value() ? entries.emplace_back(Record{{"key", key}, {"value", entry.value()}})
                        : missing.emplace_back(key);
    }
  }
  Record data = {
      {"version", page.version()}, {"value_schema", page.value_schema()}, {"missing", missing}};
  std::string text = Properties(data) + '\n' + Table(entries, {"key", "value"});
  data.emplace_back("entries", std::move(entries));
  return Report{std::move(data), std::move(text)};
}

StatusOr<Report> RollBack(const Arguments& arguments) {
  v1::RollBackDatasetRequest request;
  request.set_dataset(arguments.Text("NAME"));
  KITH_ASSIGN_OR_RETURN(const auto response, CallOnce(arguments, request));
  return Report{{{"dataset", request.dataset()}, {"version", response.version()}}};
}

StatusOr<Report> DropDataset(const Arguments& arguments) {
  v1::DropDatasetRequest request;
  request.set_dataset(arguments.Text("NAME"));
  request.set_version(arguments.Serial("VERSION"));
  if (arguments.Has("VERSION") && request.version() == 0)
    return UsageError("versions are numbered from 1");
  KITH_RETURN_IF_ERROR(CallOnce(arguments, request));
  return Report{{{"dropped", true}}, "dropped\n"};
}

StatusOr<Report> ListDatasets(const Arguments& arguments) {
  KITH_ASSIGN_OR_RETURN(const auto response, CallOnce(arguments, v1::ListDatasetsRequest()));
  List datasets;
  List rows;
  for (const v1::DatasetInfo& dataset : response.datasets()) {
    List versions;
    for (const v1::DatasetVersion& version : dataset.versions()) {
      Record row = {{"version", version.version()},       {"state", version.state()},
                    {"records", version.records()},       {"bytes", version.bytes()},
                    {"partitions", version.partitions()}, {"copies", version.copies()},
                    {"time", Time{version.time()}},       {"value_schema", version.value_schema()}};
      versions.emplace_back(row);
      row.emplace_back("name", dataset.name());
      rows.emplace_back(std::move(row));
    }
    datasets.emplace_back(Record{{"name", dataset.name()},
                                 {"version", dataset.live_version()},
                                 {"keep", dataset.keep()},
                                 {"versions", std::move(versions)}});
  }
  return Report{{{"datasets", std::move(datasets)}},
                rows.empty() ? "no datasets\n"
                             : Table(rows, {"name", "version", "state", "records", "bytes",
                                            "copies", "time", "value_schema"})};
}

}  // namespace

Commands DatasetCommands() {
  const Parameter name = {"NAME", Kind::kText, "The dataset: letters, digits, '_', '-' and '.'",
                          Arity::kRequired};
  const Parameter at = {"--at VERSION", Kind::kSerial, "Read a kept version (the live one)"};
  return {
      {"dataset push",
       "Send a built dataset to the shards, and make it live",
       {name,
        {"DIR", Kind::kBytes, "From `kith dataset build`", Arity::kRequired},
        {"--rate BYTES", Kind::kSize,
         "To send a second; 0: no limit (the cluster's rate for moves)"},
        {"--keep N", Kind::kCount, "From now on, the versions to keep, the live one included (3)"}},
       Push},
      {"dataset get",
       "Read one key",
       {name, {"KEY", Kind::kBytes, "The key", Arity::kRequired}, at},
       GetValue},
      {"dataset get-many",
       "Read several keys, all from one version",
       {name, {"KEYS", Kind::kBytes, "The keys", Arity::kOneOrMore}, at},
       GetValues},
      {"dataset rollback",
       "Give up the live version, and serve the one before it",
       {name},
       RollBack},
      {"dataset list", "List the datasets and their versions", {}, ListDatasets},
      {"dataset drop",
       "Delete a dataset, or one version",
       {name, {"VERSION", Kind::kSerial, "Only this one, which is not live"}},
       DropDataset}};
}

}  // namespace kith::command
