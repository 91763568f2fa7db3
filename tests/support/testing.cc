#include "support/testing.h"

#include <cstdlib>
#include <fstream>
#include <iostream>

#include "base/check.h"

namespace kith::test {

::testing::AssertionResult IsOk(const Status& status) {
  if (status.ok()) return ::testing::AssertionSuccess();
  return ::testing::AssertionFailure() << status;
}

::testing::AssertionResult IsError(const Status& status, absl::StatusCode code,
                                   std::string_view text) {
  if (status.code() == code && MessageOf(status).find(text) != std::string_view::npos) {
    return ::testing::AssertionSuccess();
  }
  return ::testing::AssertionFailure()
         << "got " << status << ", wanted " << code << " containing \"" << text << '"';
}

uint64_t Seed(uint64_t fallback) {
  const char* chosen = std::getenv("KITH_SEED");
  const uint64_t seed = chosen != nullptr ? std::strtoull(chosen, nullptr, 10) : fallback;
  std::cout << "KITH_SEED=" << seed << '\n' << std::flush;
  return seed;
}

std::optional<std::filesystem::path> DataFile(std::string_view name) {
  const char* chosen = std::getenv("KITH_DATA");
  std::filesystem::path path = chosen != nullptr ? chosen : KITH_SOURCE_DIR "/../shared/data";
  path /= name;
  if (!std::filesystem::exists(path)) return std::nullopt;
  return path;
}

TempDir::TempDir() {
  std::string pattern = std::filesystem::temp_directory_path() / "kith-test-XXXXXX";
  KITH_CHECK(mkdtemp(pattern.data()) != nullptr);
  path_ = pattern;
}

TempDir::~TempDir() {
  std::error_code ignored;
  std::filesystem::remove_all(path_, ignored);
}

std::string TempDir::Write(std::string_view name, std::string_view contents) const {
  const std::filesystem::path file = path_ / name;
  std::ofstream out(file, std::ios::binary);
  out << contents;
  KITH_CHECK(out.flush().good());
  return file;
}

}  // namespace kith::test
