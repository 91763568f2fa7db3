// Kith as the benchmarks use it, through the C++ client.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "feed_store.h"
#include "kith/client.h"

namespace kith::bench {

// A client whose window never makes a benchmark wait.
StatusOr<std::unique_ptr<Client>> Connect(const std::string& addresses);

// Waits until moves, outboxes and replication are idle.
Status Settle(Client& client);

StatusOr<std::vector<std::string>> ListUsers(Client& client);

// Starts a call of which only the status matters.
template <typename Request>
void CallForStatus(Client& client, Request request, Callback<const Status&> done,
                   Client::Timeout timeout = {}) {
  client.CallBorrowed(
      std::move(request),
      [done = std::move(done)](const Status& status, const auto&) mutable { done(status); },
      timeout);
}

// `client` outlives it.
std::unique_ptr<FeedStore> MakeKithStore(Client& client);

}  // namespace kith::bench
