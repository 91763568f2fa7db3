// Connections to PostgreSQL: one that waits, for loading, and a pipelined pool, for measuring.
#pragma once

#include <libpq-fe.h>

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "bench/systems/peer_keys.h"
#include "bench/systems/socket_loop.h"
#include "bench/systems/systems.h"

namespace kith::bench {

// The endpoint as libpq takes it.
std::string ConnectionString(const Endpoint& endpoint);

class PostgresSession {
 public:
  static StatusOr<PostgresSession> Open(const Endpoint& endpoint);

  // Returns how many rows the last statement gave.
  StatusOr<int> Execute(const std::string& sql) const;

  // Appends the rows for one index, in COPY's text format.
  using RowMaker = std::function<void(uint64_t index, std::string& rows)>;
  // Makes a table and fills it, frozen, from the indexes below `count`.
  Status Load(const std::string& table, const std::string& columns, uint64_t count,
              const RowMaker& make) const;
  // Gathers statistics, checkpoints, and brings every table and index into the buffers.
  Status FinishLoading() const;

  PGconn* get() const { return connection_.get(); }
  // The connection's last error.
  Status Error() const;

 private:
  std::unique_ptr<PGconn, void (*)(PGconn*)> connection_{nullptr, PQfinish};
};

// A binary result, which lasts for its callback.
class PostgresRows {
 public:
  explicit PostgresRows(const PGresult* result = nullptr) : result_(result) {}

  int size() const { return result_ != nullptr ? PQntuples(result_) : 0; }
  std::string_view Text(int row, int column) const;
  // The value of an int or bigint column, which must not be negative.
  uint64_t Number(int row, int column) const;
  // The value of a uuid column, as UuidText gives it.
  std::string Uuid(int row, int column) const;

 private:
  const PGresult* result_;
};

// The user whose key is in that cell.
inline UserNumber UserIn(const PostgresRows& rows, int row, int column, const PeerKeys& keys) {
  return keys.are_uuids() ? keys.NumberOf(rows.Uuid(row, column)) : rows.Number(row, column);
}

struct PostgresStatement {
  std::string sql;
  bool writes = false;
};

// Runs prepared statements. Reads that wait together share a round trip and a transaction. A write
// has a transaction of its own, unless `group_writes`, and ends when that has committed. Any thread
// may call it; callbacks run one at a time.
class PostgresPool {
 public:
  using Answered = Callback<const Status&, const PostgresRows&>;

  static StatusOr<std::unique_ptr<PostgresPool>> Open(const Endpoint& endpoint,
                                                      const SystemOptions& options,
                                                      std::vector<PostgresStatement> statements,
                                                      bool group_writes = false);
  ~PostgresPool();

  // `statement` is an index into those given. Parameters are text.
  void Execute(size_t statement, std::vector<std::string> parameters, Answered done);

 private:
  class Connection;

  PostgresPool() = default;

  std::vector<PostgresStatement> statements_;
  size_t readers_ = 0;
  std::vector<std::unique_ptr<Connection>> connections_;  // The readers, then the writers.
  std::unique_ptr<SocketLoop> loop_;
};

}  // namespace kith::bench
