// What every test suite shares.
#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

#include <gtest/gtest.h>

#include "base/status.h"

#define ASSERT_OK(expression) ASSERT_TRUE(::kith::test::IsOk(::kith::StatusOf(expression)))
#define EXPECT_OK(expression) EXPECT_TRUE(::kith::test::IsOk(::kith::StatusOf(expression)))

// Expects a Status or StatusOr with absl::StatusCode::`code` and a message containing `text`.
#define EXPECT_ERROR(expression, code, text) \
  EXPECT_TRUE(::kith::test::IsError(::kith::StatusOf(expression), absl::StatusCode::code, text))

namespace kith::test {

::testing::AssertionResult IsOk(const Status& status);
::testing::AssertionResult IsError(const Status& status, absl::StatusCode code,
                                   std::string_view text);

// The seed of a random test: KITH_SEED if set, else `fallback`. Prints it.
uint64_t Seed(uint64_t fallback = 1);

// A file of the public data sets, which are not part of the project: under KITH_DATA, else under
// ../shared/data. Empty if it is absent, and the test then skips.
std::optional<std::filesystem::path> DataFile(std::string_view name);

// A new directory, removed with its contents on destruction.
class TempDir {
 public:
  TempDir();
  ~TempDir();
  TempDir(const TempDir&) = delete;
  TempDir& operator=(const TempDir&) = delete;

  const std::filesystem::path& path() const { return path_; }

  // Creates a file in the directory and returns its path.
  std::string Write(std::string_view name, std::string_view contents) const;

 private:
  std::filesystem::path path_;
};

}  // namespace kith::test
