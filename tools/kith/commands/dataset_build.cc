// The commands that build a dataset. They need no cluster.
#include "datasets/build/stages.h"
#include "graphfile/settings.h"
#include "runtime/process.h"
#include "tools/kith/command.h"
#include "tools/kith/files.h"
#include "tools/kith/progress.h"

namespace kith::command {
namespace {

StatusOr<dataset::BuildOptions> BuildOptionsOf(const Arguments& arguments) {
  using dataset::Duplicates;
  dataset::BuildOptions options;
  options.partitions = arguments.Count("--partitions", options.partitions);
  options.compress = arguments.Has("--compress");
  options.value_schema = arguments.Text("--value-schema");
  options.threads = arguments.Count("--threads", UsableCores());
  options.memory_bytes = arguments.Serial("--memory", options.memory_bytes);
  const std::string rule = arguments.Text("--duplicates", "error");
  if (rule != "error" && rule != "first" && rule != "last")
    return UsageError("--duplicates must be error, first or last");
  options.duplicates = rule == "error"   ? Duplicates::kError
                       : rule == "first" ? Duplicates::kFirst
                                         : Duplicates::kLast;
  if (options.partitions == 0 || options.partitions > kMaxDatasetPartitions)
    return UsageError("--partitions must be from 1 to {}", kMaxDatasetPartitions);
  if (options.threads == 0) return UsageError("--threads must be 1 or more");
  if (options.memory_bytes < dataset::kMinBuildMemoryBytes)
    return UsageError("--memory must be at least {}M", dataset::kMinBuildMemoryBytes / kMiB);
  KITH_RETURN_IF_ERROR(AsUsageError(ValidateValueSchema(options.value_schema)));
  return options;
}

// `if_given` is what --header means to the command.
StatusOr<std::unique_ptr<dataset::Input>> OpenRecords(const Arguments& arguments,
                                                      dataset::Input::Header if_given) {
  const std::string path = arguments.Text("FILE", "-");
  dataset::Input::Options options{.format = dataset::FormatOfName(path),
                                  .heading = arguments.Text("--heading")};
  if (arguments.Has("--no-header") && (arguments.Has("--header") || arguments.Has("--heading")))
    return UsageError("--no-header excludes --header and --heading");
  if (arguments.Has("--header")) options.header = if_given;
  if (arguments.Has("--no-header")) options.header = dataset::Input::Header::kAbsent;
  if (arguments.Has("--format")) {
    const std::string format = arguments.Text("--format");
    if (format != "tsv" && format != "csv" && format != "jsonl")
      return UsageError("--format must be tsv, csv or jsonl");
    options.format = dataset::FormatOfName('.' + format);
  }
  if (arguments.Has("--separator")) {
    const auto parsed = graphfile::ParseSettings({.separator = arguments.Text("--separator")});
    KITH_RETURN_IF_ERROR(AsUsageError(parsed.status()));
    if (arguments.Text("--format", "csv") != "csv")
      return UsageError("--separator is for --format csv");
    options.format = dataset::Format::kCsv;
    options.separator = parsed->separator;
  }
  auto input = dataset::Input::Open(path, options);
  KITH_RETURN_IF_ERROR(WithContext(input.status(), Printable(path)));
  if (!(*input)->remark().empty()) Note("warning: " + (*input)->remark());
  return input;
}

Record DescribeBuilt(const v1::DatasetManifest& manifest) {
  const DatasetSize size = SizeOf(manifest);
  if (size.records == 0)
    Note("warning: there are no records, so a push of this would leave every key absent");
  return {{"records", size.records},
          {"bytes", size.bytes},
          {"partitions", manifest.chunks_size()},
          {"value_schema", manifest.value_schema()}};
}

StatusOr<Report> BuildDataset(const Arguments& arguments) {
  KITH_ASSIGN_OR_RETURN(dataset::BuildOptions options, BuildOptionsOf(arguments));
  KITH_ASSIGN_OR_RETURN(const auto input, OpenRecords(arguments, dataset::Input::Header::kPresent));
  RaiseOpenFileLimit();
  std::optional<Progress> progress;
  options.on_progress = [&, shown = std::string_view()](std::string_view stage, uint64_t done,
                                                        uint64_t total) mutable {
    if (std::exchange(shown, stage) != stage) progress.emplace(std::string(stage));
    progress->Show(done, total);
  };
  KITH_ASSIGN_OR_RETURN(const dataset::BuildSummary built,
                        dataset::Build(*input, options, arguments.Text("--out")));
  Report report{DescribeBuilt(built.manifest)};
  report.data.emplace_back("duplicates", built.duplicates);
  return report;
}

StatusOr<Report> MapDataset(const Arguments& arguments) {
  KITH_ASSIGN_OR_RETURN(const dataset::BuildOptions options, BuildOptionsOf(arguments));
  KITH_ASSIGN_OR_RETURN(const auto input,
                        OpenRecords(arguments, dataset::Input::Header::kInFirstSplit));
  Output out;
  KITH_RETURN_IF_ERROR(dataset::MapStage(*input, options, std::bind_front(&Output::Write, &out)));
  return Report{.status = out.Finish()};
}

StatusOr<Report> ReduceDataset(const Arguments& arguments) {
  KITH_ASSIGN_OR_RETURN(const dataset::BuildOptions options, BuildOptionsOf(arguments));
  KITH_ASSIGN_OR_RETURN(const auto input, dataset::Input::Open("-", dataset::kStageLines));
  Output out;
  KITH_RETURN_IF_ERROR(
      dataset::ReduceStage(*input, options.duplicates, std::bind_front(&Output::Write, &out)));
  return Report{.status = out.Finish()};
}

StatusOr<Report> SealDataset(const Arguments& arguments) {
  KITH_ASSIGN_OR_RETURN(const dataset::BuildOptions options, BuildOptionsOf(arguments));
  KITH_ASSIGN_OR_RETURN(const auto input, dataset::Input::Open("-", dataset::kStageLines));
  KITH_ASSIGN_OR_RETURN(const auto manifest,
                        dataset::SealStage(*input, options.value_schema, arguments.Text("--out")));
  return Report{DescribeBuilt(manifest)};
}

}  // namespace

Commands DatasetBuildCommands() {
  const Parameters mapping = {
      {"--format F", Kind::kText, "tsv, csv or jsonl (by the file's name, or else tsv)"},
      {"--header", Kind::kFlag, "The file begins with a heading"},
      {"--no-header", Kind::kFlag, "It begins with a record"},
      {"--heading LINE", Kind::kBytes, "Skip the lines that are just this"},
      {"--separator S", Kind::kText, "What parts the fields of csv: one character, or its name"},
      {"--partitions N", Kind::kCount, "The chunks to make: several for each shard (32)"},
      {"--compress", Kind::kFlag, "Compress each value with zstd"}};
  const Parameters reducing = {
      {"--duplicates RULE", Kind::kText, "For a repeated key: error, first or last (error)"}};
  const Parameters sealing = {
      {"--out DIR", Kind::kBytes, "Where to write; a dataset there is replaced", Arity::kRequired},
      {"--value-schema LABEL", Kind::kText, "Your name for the form of the values"}};
  const Parameters whole = {
      {"FILE", Kind::kBytes, "Keys and values, perhaps compressed; - is standard input",
       Arity::kRequired},
      {"--threads N", Kind::kCount, "How many to use (all cores)"},
      {"--memory BYTES", Kind::kSize, "How much to sort in (384M)"}};
  return {{"dataset build", "Turn a file of keys and values into a dataset",
           whole + sealing + mapping + reducing, BuildDataset},
          {"dataset map", "The first stage of a build, from standard input to standard output",
           mapping, MapDataset},
          {"dataset reduce", "The second stage: from the sorted lines of `map` to standard output",
           reducing, ReduceDataset},
          {"dataset seal", "The last stage: from the lines of every `reduce` to a dataset", sealing,
           SealDataset}};
}

}  // namespace kith::command
