// What bad disks and hasty operators do to RocksDB's files.
#pragma once

#include <filesystem>
#include <vector>

#include "processes/system/deployment.h"

namespace kith::test {

// RocksDB's directory, which the functions below take.
std::filesystem::path StoreOf(const Server& shard);

// These lose the later half of the write-ahead log, or all of it.
void FlipBitInLog(const std::filesystem::path& store);
void CutLog(const std::filesystem::path& store);
void DeleteLog(const std::filesystem::path& store);

// Cuts into the last record of the list of tables.
void CutManifest(const std::filesystem::path& store);

// Oldest first.
std::vector<std::filesystem::path> TablesIn(const std::filesystem::path& store);
void FlipBitInTable(const std::filesystem::path& table);

// Copies the directory of a running server as a snapshot of its volume would.
void CopyDirectory(Server& server, const std::filesystem::path& to);

}  // namespace kith::test
