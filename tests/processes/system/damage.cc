#include "processes/system/damage.h"

#include <algorithm>
#include <fstream>
#include <iterator>

#include "base/check.h"

namespace kith::test {
namespace {

namespace fs = std::filesystem;

// RocksDB numbers its files, with leading zeros.
std::vector<fs::path> FilesIn(const fs::path& store, std::string_view extension) {
  std::vector<fs::path> files;
  for (const fs::path& file : fs::directory_iterator(store)) {
    if (file.extension() == extension) files.push_back(file);
  }
  std::ranges::sort(files);
  return files;
}

fs::path LogIn(const fs::path& store) {
  const std::vector<fs::path> logs = FilesIn(store, ".log");
  KITH_CHECK(!logs.empty());
  return logs.back();
}

// Of its records, and not of the padding that follows them.
size_t MiddleOf(const fs::path& log) {
  std::ifstream file(log, std::ios::binary);
  const std::string bytes(std::istreambuf_iterator<char>(file), {});
  return (bytes.find_last_not_of('\xFF') + 1) / 2;
}

void FlipBit(const fs::path& path, size_t offset) {
  std::fstream file(path, std::ios::binary | std::ios::in | std::ios::out);
  const int byte = file.seekg(static_cast<std::streamoff>(offset)).get();
  file.seekp(static_cast<std::streamoff>(offset)).put(static_cast<char>(byte ^ 1)).flush();
  EXPECT_TRUE(file.good()) << path << " has no byte " << offset;
}

}  // namespace

fs::path StoreOf(const Server& shard) { return fs::path(shard.directory()) / "store"; }

void FlipBitInLog(const fs::path& store) { FlipBit(LogIn(store), MiddleOf(LogIn(store))); }
void CutLog(const fs::path& store) { fs::resize_file(LogIn(store), MiddleOf(LogIn(store))); }
void DeleteLog(const fs::path& store) { fs::remove(LogIn(store)); }

void CutManifest(const fs::path& store) {
  std::string name;
  std::ifstream(store / "CURRENT") >> name;
  fs::resize_file(store / name, fs::file_size(store / name) - 1);
}

std::vector<fs::path> TablesIn(const fs::path& store) { return FilesIn(store, ".sst"); }
void FlipBitInTable(const fs::path& table) { FlipBit(table, fs::file_size(table) / 2); }

void CopyDirectory(Server& server, const fs::path& to) {
  server.Freeze();
  fs::copy(server.directory(), to, fs::copy_options::recursive);
  server.Launch();
}

}  // namespace kith::test
