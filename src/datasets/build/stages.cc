#include "datasets/build/stages.h"

#include <absl/strings/escaping.h>
#include <absl/strings/numbers.h>

#include "base/bytes.h"
#include "datasets/build/directory.h"

namespace kith::dataset {
namespace {

// The second field of a reduce stage's line. Its `kFacts` line ends a chunk.
constexpr uint32_t kFacts = 2;

// Fixed widths and digits only, so that every locale sorts them alike.
struct StageLine {
  uint32_t partition = 0;
  uint32_t partitions = 0;
  uint32_t order = 0;  // A hash; or a ChunkWriter::Part, or kFacts.
  std::string bytes;

  void AppendTo(std::string& out) const {
    fmt::format_to(std::back_inserter(out), "{:04}/{:04}\t{:010}\t{}\n", partition, partitions,
                   order, absl::Base64Escape(bytes));
  }
};

Status ForEachLine(Input& input, std::string_view writer,
                   absl::FunctionRef<Status(const StageLine&)> visit) {
  StageLine parsed;
  uint32_t partitions = 0;
  const auto parse = [&](uint64_t line, std::string_view key, std::string_view value) -> Status {
    const bool is_sound =
        absl::SimpleAtoi(ToAbsl(TakeBytes(key, 4)), &parsed.partition) &&
        TakeBytes(key, 1) == "/" && absl::SimpleAtoi(ToAbsl(key), &parsed.partitions) &&
        parsed.partition < parsed.partitions && parsed.partitions <= kMaxDatasetPartitions &&
        absl::SimpleAtoi(ToAbsl(TakeBytes(value, value.find('\t'))), &parsed.order) &&
        absl::Base64Unescape(ToAbsl(value.substr(std::min<size_t>(1, value.size()))),
                             &parsed.bytes);
    if (!is_sound) return InvalidArgument("line {} is not from `kith dataset {}`", line, writer);
    if (const uint32_t before = std::exchange(partitions, parsed.partitions);
        before != 0 && before != partitions) {
      return InvalidArgument("line {}: the map stages were given different --partitions", line);
    }
    const Status status = visit(parsed);
    return status.ok() ? status : WithContext(status, fmt::format("at line {}", line));
  };
  for (Block block;;) {
    KITH_ASSIGN_OR_RETURN(const bool has_block, input.Next(block));
    if (!has_block) return OkStatus();
    KITH_RETURN_IF_ERROR(input.Parse(block, parse));
  }
}

}  // namespace

Status MapStage(Input& input, const BuildOptions& options, const LineSink& out) {
  // Each partition gets a line without a record, so that an empty one still gets its chunk.
  std::string lines;
  for (uint32_t partition = 0; partition < options.partitions; ++partition)
    StageLine{partition, options.partitions}.AppendTo(lines);
  for (Block block;; lines.clear()) {
    KITH_ASSIGN_OR_RETURN(const bool has_block, input.Next(block));
    if (!has_block) return out(lines);
    KITH_RETURN_IF_ERROR(
        input.Parse(block, [&](uint64_t line, std::string_view key, std::string_view value) {
          const KeyPlace place = PlaceOfKey(key, options.partitions);
          StageLine mapped{place.partition, options.partitions, place.hash};
          AppendVarint(mapped.bytes, line);
          AppendRecord(key, value, options.compress, mapped.bytes);
          mapped.AppendTo(lines);
          return OkStatus();
        }));
    KITH_RETURN_IF_ERROR(out(lines));
  }
}

Status ReduceStage(Input& sorted, Duplicates rule, const LineSink& out) {
  StageLine current;
  std::optional<Reducer> reducer;
  std::vector<bool> finished(kMaxDatasetPartitions);
  const auto emit = [&](uint32_t kind, std::string_view bytes) {
    std::string text;
    StageLine{current.partition, current.partitions, kind, std::string(bytes)}.AppendTo(text);
    return out(text);
  };
  const auto finish = [&]() -> Status {
    if (!reducer) return OkStatus();
    finished[current.partition] = true;
    KITH_ASSIGN_OR_RETURN(const ChunkFacts facts, reducer->Finish());
    return emit(kFacts, facts.SerializeAsString());
  };
  KITH_RETURN_IF_ERROR(ForEachLine(sorted, "map", [&](const StageLine& line) -> Status {
    if (!reducer || line.partition != current.partition) {
      KITH_RETURN_IF_ERROR(finish());
      if (finished[line.partition]) return InvalidArgument("the records are not sorted");
      current = {line.partition, line.partitions};
      reducer.emplace(ChunkWriter(line.partition, line.partitions,
                                  [&](ChunkWriter::Part part, std::string_view bytes) {
                                    return emit(static_cast<uint32_t>(part), bytes);
                                  }),
                      rule);
    }
    if (line.bytes.empty()) return OkStatus();
    std::string_view record = line.bytes;
    const uint64_t input_line = TakeVarint(record);
    const std::optional<std::string_view> key = CheckedKeyOf(record);
    const KeyPlace place = PlaceOfKey(key.value_or(""), line.partitions);
    if (!key || place.partition != line.partition || place.hash != line.order)
      return DataLoss("the record is damaged");
    return reducer->Add(place.hash, input_line, record);
  }));
  return finish();
}

StatusOr<v1::DatasetManifest> SealStage(Input& reduced, const std::string& value_schema,
                                        const std::filesystem::path& directory) {
  struct Arriving {
    uint32_t partition = 0;
    ChunkDraft files;
    RunningChecksum checksums[2];
  };
  KITH_ASSIGN_OR_RETURN(const auto draft, DatasetDraft::Create(directory));
  std::vector<std::optional<ChunkFacts>> chunks;
  std::optional<Arriving> arriving;
  KITH_RETURN_IF_ERROR(ForEachLine(reduced, "reduce", [&](const StageLine& line) -> Status {
    chunks.resize(line.partitions);
    if (line.order > kFacts)
      return InvalidArgument("it is from `kith dataset map`, and has not been reduced");
    if (chunks[line.partition])
      return InvalidArgument("partition {} comes twice: its lines must all go to one reduce stage",
                             line.partition);
    if (!arriving) {
      KITH_ASSIGN_OR_RETURN(ChunkDraft files,
                            ChunkDraft::Create(draft->work_directory(), line.partition));
      arriving = Arriving{line.partition, std::move(files)};
    }
    if (line.partition != arriving->partition)
      return DataLoss("partition {} is cut short", arriving->partition);
    if (line.order != kFacts) {
      arriving->checksums[line.order].Add(line.bytes);
      return arriving->files.Append(static_cast<ChunkWriter::Part>(line.order), line.bytes);
    }
    ChunkFacts& facts = chunks[line.partition].emplace();
    const bool is_sound = facts.ParseFromString(line.bytes) &&
                          facts.index_checksum() == arriving->checksums[0].value() &&
                          facts.data_checksum() == arriving->checksums[1].value();
    arriving.reset();
    return is_sound ? OkStatus()
                    : DataLoss("partition {} does not match its checksums", line.partition);
  }));
  v1::DatasetManifest manifest;
  manifest.set_format(kDatasetFormat);
  manifest.set_value_schema(value_schema);
  for (const std::optional<ChunkFacts>& facts : chunks) {
    if (!facts) return DataLoss("partition {} is missing or cut short", manifest.chunks_size());
    *manifest.add_chunks() = *facts;
  }
  if (chunks.empty()) return InvalidArgument("there is no input");
  KITH_RETURN_IF_ERROR(draft->Publish(manifest));
  return manifest;
}

}  // namespace kith::dataset
