// Drives metadata stores from the test's own thread.
#pragma once

#include <map>
#include <optional>
#include <thread>

#include "cluster/meta_store.h"
#include "processes/process.h"
#include "support/test_executor.h"
#include "support/testing.h"

namespace kith::test {

using Rows = std::vector<std::pair<std::string, std::string>>;

// A handle with blocking calls.
struct MetaNode {
  StatusOr<Roster> GetRoster() const {
    return executor.Await<StatusOr<Roster>>([&](auto done) { store->GetRoster(done); });
  }
  StatusOr<Roster> Campaign() const {
    const ManagerContact self{id, fmt::format("host-{}:1", id)};
    return executor.Await<StatusOr<Roster>>([&](auto done) { store->Campaign(self, done); });
  }
  StatusOr<MetaPage> Read(const std::string& from, const std::string& to) const {
    return executor.Await<StatusOr<MetaPage>>([&](auto done) { store->Read(from, to, done); });
  }
  Status Commit(uint64_t token, const MetaChange& change) const {
    return executor.Await<Status>([&](auto done) { store->Commit(token, change, done); });
  }

  // Campaigns until it leads, and returns the token.
  uint64_t Lead() const {
    StatusOr<Roster> roster;
    EXPECT_TRUE(Eventually([&] {
      roster = Campaign();
      return roster.ok() && roster->leader == id;
    })) << roster.status();
    return roster.ok() ? roster->token : 0;
  }

  // The first page of everything.
  Rows ReadAll() const {
    const StatusOr<MetaPage> page = Read("", "\xff\xff");
    EXPECT_OK(page);
    return page.ok() ? page->rows : Rows();
  }

  TestExecutor& executor;
  NodeId id;
  std::unique_ptr<MetaStore> store;
};

}  // namespace kith::test
