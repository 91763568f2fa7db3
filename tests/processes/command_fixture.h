// What the tests of the `kith` command share.
#pragma once

#include <string>
#include <vector>

#include <gmock/gmock.h>
#include <nlohmann/json.hpp>

#include "processes/process.h"

namespace kith::test {

using Json = nlohmann::json;
using Strings = std::vector<std::string>;

// What a command printed with --json. Fails the test unless it ended with `status`.
inline Json JsonOf(const Outcome& outcome, int status = 0) {
  EXPECT_EQ(outcome.status, status) << outcome;
  Json json = Json::parse(outcome.out, nullptr, /*allow_exceptions=*/false);
  EXPECT_TRUE(json.is_object()) << outcome;
  return json.is_object() ? json : Json::object();
}

// One string of each element of a list.
inline Strings Column(const Json& rows, const std::string& key) {
  Strings column;
  for (const Json& row : rows) column.push_back(row.at(key));
  return column;
}

inline ::testing::AssertionResult Fails(const Outcome& outcome, int status, std::string_view why) {
  if (outcome.status == status && outcome.err.find(why) != std::string::npos) {
    return ::testing::AssertionSuccess();
  }
  return ::testing::AssertionFailure()
         << "expected status " << status << " and '" << why << "', but got " << outcome;
}

// The command, where no cluster is needed or the arguments name one.
inline Outcome RunKith(const Command& arguments, const ProcessOptions& options = {}) {
  return RunProgram(Join({Program("kith")}, arguments), options);
}

// A new `kithd dev` of four shards for each test.
class WithServer : public ::testing::Test {
 protected:
  void SetUp() override { ASSERT_TRUE(server.Start()); }

  // Runs a command that must succeed.
  Json Do(const Command& arguments, const std::string& input = "") {
    return JsonOf(server.Kith(Join({"--json"}, arguments), {.input = input}));
  }

  void AddUsers(const Strings& users) {
    for (const std::string& user : users) Do({"user", "add", user});
  }

  DevServer server;
  TempDir files;
};

}  // namespace kith::test
