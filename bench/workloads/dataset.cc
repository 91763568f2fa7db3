#include "bench/workloads/dataset.h"

#include <rocksdb/db.h>
#include <rocksdb/sst_file_writer.h>
#include <rocksdb/table.h>

#include "base/disk_file.h"
#include "bench/harness/choice.h"
#include "bench/harness/progress.h"
#include "bench/systems/kith_cluster.h"
#include "bench/systems/postgres.h"
#include "bench/systems/postgres_client.h"
#include "bench/workloads/partial_load.h"
#include "datasets/build/directory.h"
#include "report/json.h"

namespace kith::bench {
namespace {

// Records that follow from a seed. Their numbers are in the order of their keys.
struct KeyValues {
  std::string Key(uint64_t number) const { return fmt::format("user{:010}", number); }
  std::string Value(uint64_t number) const {
    Random random(StableHash(Key(number), seed));
    return RandomText(random, value_bytes);
  }

  uint64_t count = 0;
  uint32_t value_bytes = 0;
  uint64_t seed = 0;
};

// Writes the records in random order, as a batch job leaves them.
Status WriteRecords(const KeyValues& data, const std::string& path) {
  const Step step("making the input");
  KITH_ASSIGN_OR_RETURN(FileWriter file, FileWriter::Create(path));
  for (const uint32_t number : Shuffled(data.count, Random(data.seed))) {
    KITH_RETURN_IF_ERROR(
        file.Append(fmt::format("{}\t{}\n", data.Key(number), data.Value(number))));
  }
  KITH_RETURN_IF_ERROR(file.Flush());
  return file.file().Sync();
}

Figures BuildRow(const char* name, double seconds, double peak_mib) {
  return {{"name", name}, {"seconds", seconds}, {"peak_mib", peak_mib}};
}

StatusOr<Figures> BuildWithKith(const std::string& input, const std::string& directory) {
  const Step step("building");
  KITH_ASSIGN_OR_RETURN(const auto child, Child::Start({SiblingProgram("kith"), "dataset", "build",
                                                        input, "--out", directory}));
  KITH_RETURN_IF_ERROR(child->Wait());
  return BuildRow("kith", step.seconds(), Mebibytes(child->peak_resident_bytes()));
}

StatusOr<Figures> BuildWithPostgres(const SystemOptions& servers, const std::string& input) {
  KITH_ASSIGN_OR_RETURN(const auto postgres, StartPostgres(servers, /*group_writes=*/false));
  KITH_ASSIGN_OR_RETURN(const PostgresSession session, PostgresSession::Open(postgres->endpoint()));
  KITH_ASSIGN_OR_RETURN(const DiskFile file, DiskFile::Open(input, DiskFile::Mode::kRead));
  KITH_ASSIGN_OR_RETURN(const auto text, file.Map());
  const Step step("copying and indexing");
  KITH_RETURN_IF_ERROR(
      session.Load("dataset", "(key text, value text)", text->size() / kUsualPieceBytes + 1,
                   [&](uint64_t piece, std::string& rows) {
                     rows += text->substr(piece * kUsualPieceBytes, kUsualPieceBytes);
                   }));
  KITH_RETURN_IF_ERROR(session.Execute("create unique index on dataset (key)"));
  const double seconds = step.seconds();
  KITH_ASSIGN_OR_RETURN(const Footprint footprint, postgres->MeasureFootprint());
  return BuildRow("postgres", seconds, Mebibytes(footprint.peak_store_bytes));
}

// Copies a key's value into the string, and returns whether it has one.
using Getter = std::function<bool(const std::string& key, std::string& value)>;

// Times look-ups on one thread, with keys chosen uniformly, after every key has been read once and
// some compared.
StatusOr<Figures> TimeLookups(const char* name, const KeyValues& data, double seconds,
                              const Getter& get) {
  constexpr uint64_t kComparedOneIn = 1000;
  constexpr uint64_t kLookupsPerClockReading = 1024;
  const Step step(fmt::format("looking up in {}", name));
  std::string value;
  for (uint64_t number = 0; number < data.count; ++number) {
    if (get(data.Key(number), value) &&
        (number % kComparedOneIn != 0 || value == data.Value(number)))
      continue;
    return DataLoss("{} has a wrong value for {}", name, data.Key(number));
  }
  Random random(data.seed);
  uint64_t lookups = 0;
  const Instant start = MonotonicNow();
  do {
    for (uint64_t i = 0; i < kLookupsPerClockReading; ++i, ++lookups) {
      if (!get(data.Key(random.Below(data.count)), value))
        return DataLoss("{} has lost a key", name);
    }
  } while (MonotonicNow() - start < FromSeconds(seconds));
  return Figures{{"name", name}, {"ops_per_second", lookups / ToSeconds(MonotonicNow() - start)}};
}

StatusOr<Figures> LookUpInKith(const KeyValues& data, const std::string& directory,
                               double seconds) {
  KITH_ASSIGN_OR_RETURN(const auto built, dataset::BuiltDataset::Open(directory));
  std::vector<std::shared_ptr<const dataset::Chunk>> chunks(built.partitions());
  for (uint32_t partition = 0; partition < chunks.size(); ++partition) {
    KITH_ASSIGN_OR_RETURN(chunks[partition], built.Map(partition));
  }
  std::string scratch;
  return TimeLookups("kith", data, seconds, [&](const std::string& key, std::string& value) {
    const KeyPlace place = PlaceOfKey(key, chunks.size());
    const auto found = chunks[place.partition]->Find(key, place.hash, scratch);
    if (found.ok() && *found) value = **found;
    return found.ok() && found->has_value();
  });
}

// RocksDB is set up at its best for this: one sorted file, no compression, a hash index in each
// block, and every block cached.
StatusOr<Figures> LookUpInRocks(const KeyValues& data, const Scratch& scratch, double seconds) {
  constexpr size_t kCachedRecordOverheadBytes = 256;
  rocksdb::BlockBasedTableOptions table;
  table.block_cache = rocksdb::NewLRUCache(
      2 * data.count * (data.value_bytes + kCachedRecordOverheadBytes) + 64 * kMiB);
  table.data_block_index_type = rocksdb::BlockBasedTableOptions::kDataBlockBinaryAndHash;
  table.checksum = rocksdb::kXXH3;
  rocksdb::Options options;
  options.create_if_missing = true;
  options.compression = rocksdb::kNoCompression;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));

  rocksdb::SstFileWriter writer({}, options, nullptr, /*invalidate_page_cache=*/false);
  rocksdb::Status status = writer.Open(scratch.PathOf("table.sst"));
  for (uint64_t number = 0; number < data.count && status.ok(); ++number)
    status = writer.Put(data.Key(number), data.Value(number));
  if (status.ok()) status = writer.Finish();
  rocksdb::DB* opened = nullptr;
  if (status.ok()) status = rocksdb::DB::Open(options, scratch.PathOf("rocksdb"), &opened);
  const std::unique_ptr<rocksdb::DB> db(opened);
  rocksdb::IngestExternalFileOptions ingest;
  ingest.move_files = true;
  if (status.ok()) status = db->IngestExternalFile({scratch.PathOf("table.sst")}, ingest);
  if (!status.ok()) return Unavailable("RocksDB: {}", status.ToString());
  return TimeLookups("rocksdb", data, seconds, [&](const std::string& key, std::string& value) {
    return db->Get({}, key, &value).ok();
  });
}

Status MeasurePush(const SystemOptions& servers, const DatasetOptions& options,
                   const std::string& directory, Report& report) {
  const auto push = [&](KithCluster& cluster) -> StatusOr<Figures> {
    const Instant start = MonotonicNow();
    KITH_ASSIGN_OR_RETURN(
        const std::string output,
        RunProgram({SiblingProgram("kith"), "--json", "--addr", cluster.endpoint().address,
                    "dataset", "push", "bench", directory,
                    fmt::format("--rate={:.0f}", options.push_mb_per_second * kMiB)}));
    KITH_ASSIGN_OR_RETURN(auto pushed, report::FlattenJson(output));
    return Figures{{"push_seconds", ToSeconds(MonotonicNow() - start)},
                   {"swap_ms", 1000 * std::strtod(pushed["/swap_seconds"].c_str(), nullptr)}};
  };
  return MeasureAtPartialLoad(servers, options.feed, kDefaultLoadShare,
                              {.name = "pushing", .run = push}, report);
}

// Divides the first row's figure by the second's. The figure is the one after the name.
double RatioOfRows(const Table& table) {
  return Ratio(std::get<double>(table.rows[0][1].second.data),
               std::get<double>(table.rows[1][1].second.data));
}

}  // namespace

StatusOr<Report> MeasureDatasets(const SystemOptions& servers, const DatasetOptions& options) {
  const auto wants = [&](std::string_view part) {
    return std::ranges::count(options.parts, part) > 0;
  };
  if (wants("build")) KITH_RETURN_IF_ERROR(FindPostgres());
  const KeyValues data{std::max<uint64_t>(1, options.megabytes * 1e6 / options.value_bytes),
                       options.value_bytes, options.feed.timing.seed};
  if (data.count > UINT32_MAX) return InvalidArgument("that is too many records");
  Report report{{{"records", data.count}, {"value_bytes", uint64_t{data.value_bytes}}}};
  KITH_ASSIGN_OR_RETURN(const Scratch scratch, Scratch::Make(servers.scratch));
  const std::string input = scratch.PathOf("input.tsv");
  const std::string directory = scratch.PathOf("dataset");
  KITH_RETURN_IF_ERROR(WriteRecords(data, input));
  Table& builds = report.tables.emplace_back(Table{"builds", 1, {"seconds"}});
  KITH_ASSIGN_OR_RETURN(builds.rows.emplace_back(), BuildWithKith(input, directory));
  if (wants("build")) {
    KITH_ASSIGN_OR_RETURN(builds.rows.emplace_back(), BuildWithPostgres(servers, input));
    report.figures.emplace_back("build_ratio", 1 / RatioOfRows(builds));
  }
  scratch.Remove("input.tsv");
  if (wants("lookup")) {
    Table& lookups = report.tables.emplace_back(Table{"lookups", 1, {"ops_per_second"}});
    KITH_ASSIGN_OR_RETURN(lookups.rows.emplace_back(),
                          LookUpInKith(data, directory, options.feed.timing.seconds));
    KITH_ASSIGN_OR_RETURN(lookups.rows.emplace_back(),
                          LookUpInRocks(data, scratch, options.feed.timing.seconds));
    report.figures.emplace_back("lookup_ratio", RatioOfRows(lookups));
  }
  if (wants("push")) KITH_RETURN_IF_ERROR(MeasurePush(servers, options, directory, report));
  return report;
}

}  // namespace kith::bench
