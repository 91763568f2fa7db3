#include "bench/systems/postgres_client.h"

#include <array>
#include <deque>

#include "base/check.h"
#include "base/limits.h"

namespace kith::bench {
namespace {

using OwnedResult = std::unique_ptr<PGresult, decltype([](PGresult* result) { PQclear(result); })>;

constexpr size_t kCopyBufferBytes = 256 * kKiB;
constexpr size_t kMaxParameters = 4;
constexpr int kBinaryResults = 1;

uint64_t FromNetworkOrder(std::string_view bytes) {
  uint64_t number = 0;
  for (const char byte : bytes) number = number << 8 | static_cast<uint8_t>(byte);
  return number;
}

Status ResultStatus(const OwnedResult& result) {
  const ExecStatusType type = PQresultStatus(result.get());
  if (type == PGRES_COMMAND_OK || type == PGRES_TUPLES_OK || type == PGRES_COPY_IN) {
    return OkStatus();
  }
  return Unavailable("{} {}", PQresStatus(type), PQresultErrorMessage(result.get()));
}

}  // namespace

std::string ConnectionString(const Endpoint& endpoint) {
  return fmt::format(
      "host=127.0.0.1 hostaddr=127.0.0.1 port={} user=bench password={} dbname=postgres "
      "sslmode=disable gssencmode=disable",
      endpoint.address, endpoint.password);
}

StatusOr<PostgresSession> PostgresSession::Open(const Endpoint& endpoint) {
  PostgresSession session;
  session.connection_.reset(PQconnectdb(ConnectionString(endpoint).c_str()));
  if (PQstatus(session.get()) != CONNECTION_OK) return session.Error();
  return session;
}

Status PostgresSession::Error() const { return Unavailable("{}", PQerrorMessage(get())); }

StatusOr<int> PostgresSession::Execute(const std::string& sql) const {
  const OwnedResult result(PQexec(get(), sql.c_str()));
  KITH_RETURN_IF_ERROR(ResultStatus(result));
  return PQntuples(result.get());
}

Status PostgresSession::Load(const std::string& table, const std::string& columns, uint64_t count,
                             const RowMaker& make) const {
  KITH_RETURN_IF_ERROR(Execute(
      fmt::format("begin; create table {0} {1}; copy {0} from stdin (freeze)", table, columns)));
  std::string rows;
  for (uint64_t index = 0; index < count; ++index) {
    make(index, rows);
    if (rows.size() < kCopyBufferBytes && index + 1 < count) continue;
    if (PQputCopyData(get(), rows.data(), static_cast<int>(rows.size())) != 1) return Error();
    rows.clear();
  }
  if (PQputCopyEnd(get(), nullptr) != 1) return Error();
  KITH_RETURN_IF_ERROR(ResultStatus(OwnedResult(PQgetResult(get()))));
  return Execute("commit").status();
}

Status PostgresSession::FinishLoading() const {
  for (const char* sql : {"vacuum analyze", "checkpoint", "create extension pg_prewarm",
                          "select pg_prewarm(oid) from pg_class where relkind in ('r', 'i') and "
                          "relnamespace = 'public'::regnamespace order by relkind desc"}) {
    KITH_RETURN_IF_ERROR(Execute(sql));
  }
  return OkStatus();
}

std::string_view PostgresRows::Text(int row, int column) const {
  return {PQgetvalue(result_, row, column), static_cast<size_t>(PQgetlength(result_, row, column))};
}

uint64_t PostgresRows::Number(int row, int column) const {
  return FromNetworkOrder(Text(row, column));
}

std::string PostgresRows::Uuid(int row, int column) const {
  const std::string_view bytes = Text(row, column);
  const size_t half = bytes.size() / 2;
  return UuidText(FromNetworkOrder(bytes.substr(0, half)), FromNetworkOrder(bytes.substr(half)));
}

// The statements between two of the protocol's Sync messages are one transaction.
class PostgresPool::Connection final : public Pipeline {
 public:
  Connection(PostgresSession session, bool writes, bool shares_transactions)
      : session_(std::move(session)), writes_(writes), shares_transactions_(shares_transactions) {}

  Status Prepare(const std::vector<PostgresStatement>& statements) {
    for (size_t i = 0; i < statements.size(); ++i) {
      if (statements[i].writes != writes_) continue;
      KITH_RETURN_IF_ERROR(ResultStatus(OwnedResult(PQprepare(
          session_.get(), std::to_string(i).c_str(), statements[i].sql.c_str(), 0, nullptr))));
    }
    const bool ready =
        PQsetnonblocking(session_.get(), 1) == 0 && PQenterPipelineMode(session_.get()) == 1;
    return ready ? OkStatus() : session_.Error();
  }

  void Queue(size_t statement, const std::vector<std::string>& parameters, Answered done) {
    KITH_CHECK(parameters.size() <= kMaxParameters);
    std::array<const char*, kMaxParameters> values{};
    for (size_t i = 0; i < parameters.size(); ++i) values[i] = parameters[i].c_str();
    sent_all_ &= PQsendQueryPrepared(session_.get(), std::to_string(statement).c_str(),
                                     static_cast<int>(parameters.size()), values.data(), nullptr,
                                     nullptr, kBinaryResults) == 1;
    requests_.push_back(std::move(done));
    needs_sync_ = true;
    if (!shares_transactions_) Sync();
  }

  int socket() const override { return PQsocket(session_.get()); }
  size_t open() const override { return requests_.size(); }

  StatusOr<bool> Send() override {
    if (needs_sync_) Sync();
    const int left = PQflush(session_.get());
    if (left < 0 || !sent_all_) return session_.Error();
    return left > 0;
  }

  Status Receive() override {
    if (PQconsumeInput(session_.get()) != 1) return session_.Error();
    // One null ends a statement's results. Two in a row mean that there are no more.
    for (int nulls = 0; nulls < 2 && PQisBusy(session_.get()) == 0;) {
      const OwnedResult result(PQgetResult(session_.get()));
      if (PQstatus(session_.get()) != CONNECTION_OK) return session_.Error();
      nulls = result ? 0 : nulls + 1;
      if (result) Take(result);
    }
    return OkStatus();
  }

  void Fail(const Status& status) override {
    for (Answered& done : std::exchange(requests_, {})) done(status, PostgresRows());
  }

 private:
  void Sync() {
    sent_all_ &= PQpipelineSync(session_.get()) == 1;
    needs_sync_ = false;
  }

  void Answer(const Status& status, const PostgresRows& rows) {
    if (requests_.empty()) return;  // A server that is closing may send an error unasked.
    Answered done = std::move(requests_.front());
    requests_.pop_front();
    done(status, rows);
  }

  void Take(const OwnedResult& result) {
    if (PQresultStatus(result.get()) == PGRES_PIPELINE_SYNC) {
      const Status outcome = std::exchange(transaction_, OkStatus());
      for (; uncommitted_ > 0; --uncommitted_) Answer(outcome, PostgresRows());
    } else if (writes_) {
      transaction_.Update(ResultStatus(result));
      ++uncommitted_;
    } else {
      Answer(ResultStatus(result), PostgresRows(result.get()));
    }
  }

  const PostgresSession session_;
  const bool writes_;
  const bool shares_transactions_;
  std::deque<Answered> requests_;
  size_t uncommitted_ = 0;  // How many of the first requests have run.
  Status transaction_;
  bool needs_sync_ = false;
  bool sent_all_ = true;
};

StatusOr<std::unique_ptr<PostgresPool>> PostgresPool::Open(
    const Endpoint& endpoint, const SystemOptions& options,
    std::vector<PostgresStatement> statements, bool group_writes) {
  std::unique_ptr<PostgresPool> pool(new PostgresPool);
  pool->statements_ = std::move(statements);
  pool->readers_ = options.connections;
  const size_t writers = group_writes ? options.connections : options.write_connections;
  for (size_t i = 0; i < pool->readers_ + writers; ++i) {
    KITH_ASSIGN_OR_RETURN(PostgresSession session, PostgresSession::Open(endpoint));
    // Every statement has one right plan, by its indexes, however small a table is at first.
    KITH_RETURN_IF_ERROR(
        session.Execute("set enable_seqscan = off; set enable_bitmapscan = off;"
                        "set enable_hashjoin = off; set enable_mergejoin = off"));
    const bool writes = i >= pool->readers_;
    pool->connections_.push_back(
        std::make_unique<Connection>(std::move(session), writes, !writes || group_writes));
    KITH_RETURN_IF_ERROR(pool->connections_.back()->Prepare(pool->statements_));
  }
  pool->loop_ = std::make_unique<SocketLoop>(AsPipelines(pool->connections_));
  return pool;
}

PostgresPool::~PostgresPool() = default;

void PostgresPool::Execute(size_t statement, std::vector<std::string> parameters, Answered done) {
  loop_->Run(
      [this, statement, parameters = std::move(parameters), done = std::move(done)]() mutable {
        const std::span<const std::unique_ptr<Connection>> all(connections_);
        LeastBusy(statements_[statement].writes ? all.subspan(readers_) : all.first(readers_))
            .Queue(statement, parameters, std::move(done));
      });
}

}  // namespace kith::bench
