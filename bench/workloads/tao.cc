#include "bench/workloads/tao.h"

#include <array>

#include "base/mutex.h"
#include "bench/harness/choice.h"
#include "bench/harness/progress.h"
#include "bench/systems/kith_calls.h"
#include "bench/systems/kith_cluster.h"

namespace kith::bench {
namespace {

enum TaoCall : size_t {
  kAssocGet,
  kAssocRange,
  kAssocTimeRange,
  kAssocCount,
  kObjGet,
  kAssocAdd,
  kAssocDel,
  kAssocChangeType,
  kObjAdd,
  kObjUpdate,
  kObjDelete,
};

struct TaoShare {
  const char* name;
  double percent;  // The call's share of the reads, or of the writes.
  double found;    // The share of such reads that find something.
};

constexpr std::array<TaoShare, kObjDelete + 1> kTaoShares = {{{"assoc_get", 15.7, 0.196},
                                                              {"assoc_range", 40.9, 0.31},
                                                              {"assoc_time_range", 2.8, 0.019},
                                                              {"assoc_count", 11.7, 0.55},
                                                              {"obj_get", 28.9, 1},
                                                              {"assoc_add", 52.5},
                                                              {"assoc_del", 8.3},
                                                              {"assoc_change_type", 0.9},
                                                              {"obj_add", 16.5},
                                                              {"obj_update", 20.7},
                                                              {"obj_delete", 2.0}}};
constexpr size_t kTaoObjectBytes = 673;
constexpr size_t kTaoAssociationBytes = 98;
constexpr double kAssociationsWithData = 0.605;
constexpr double kRangesOfOne = 0.12;
constexpr uint32_t kUsualRangeLimit = 1000;
constexpr size_t kTaoLoadsInFlight = 512;

// Writes use the first two types. Nobody has the last, so that a read of it finds nothing.
constexpr std::array kTaoTypes = {"likes", "loves", "blocks"};

std::vector<double> TaoWeights(double write_share) {
  std::vector<double> weights;
  weights.reserve(kTaoShares.size());
  for (size_t call = 0; call < kTaoShares.size(); ++call) {
    weights.push_back(kTaoShares[call].percent *
                      (call < kAssocAdd ? 1 - write_share : write_share));
  }
  return weights;
}

// Reads that find something use the graph's edges and each user's one lasting object.
class TaoLoad {
 public:
  TaoLoad(Client& client, const Graph& graph, const TaoOptions& options)
      : client_(client),
        graph_(graph),
        choice_(TaoWeights(options.write_share)),
        random_(options.timing.seed),
        items_(graph.users.size()) {}

  Status Load() {
    const Step step("adding objects");
    v1::ExtendSchemaRequest schema;
    for (const std::string name : kTaoTypes) {
      v1::AssociationType& type = *schema.mutable_add()->add_association_types();
      type.set_name(name);
      type.set_inverse(name + "_inverse");
    }
    KITH_RETURN_IF_ERROR(client_.Call(schema));
    KITH_RETURN_IF_ERROR(RunAll(items_.size(), kTaoLoadsInFlight, [&](uint64_t user, Done done) {
      client_.CallBorrowed(Adding(user), [=, this](const Status& status, const auto& added) {
        items_[user] = added.id().item();
        done(status);
      });
    }));
    return Settle(client_);
  }

  void Start(Done done) {
    const MutexLock lock(mutex_);
    auto call = static_cast<TaoCall>(choice_.Pick(random_));
    // Only what has been added can be changed or deleted.
    if (call == kObjDelete && objects_.empty()) call = kObjAdd;
    if ((call == kAssocDel || call == kAssocChangeType) && likes_.empty()) call = kAssocAdd;
    call < kAssocAdd ? Read(call, done) : Write(call, done);
  }

 private:
  const std::string& Name(UserNumber user) const { return graph_.users[user]; }
  UserNumber AnyUser() { return random_.Below(graph_.users.size()); }

  v1::AddObjectRequest Adding(UserNumber user) {
    return NewObject(Name(user), kPostTypeName, WallMillisNow(),
                     RandomText(random_, kTaoObjectBytes));
  }

  void SetAnyObject(v1::ObjectId& id) {
    const UserNumber user = AnyUser();
    id.set_user(Name(user));
    id.set_item(items_[user]);
  }

  template <typename Request>
  void Send(Request request, TaoCall call, Done done) {
    CallForStatus(client_, std::move(request), [=](const Status& status) { done(status, call); });
  }

  // The reader is a random user, not the user of a random edge, or long lists would be read most.
  void Read(TaoCall call, Done done) {
    const bool finds = random_.Chance(kTaoShares[call].found);
    const UserNumber user = AnyUser();
    const char* edges = graph_.directed ? kFollowsTypeName : kFriendTypeName;
    const char* type = finds ? edges : kTaoTypes.back();
    if (call == kObjGet) {
      v1::GetObjectRequest get;
      SetAnyObject(*get.mutable_id());
      Send(std::move(get), call, done);
    } else if (call == kAssocGet) {
      const auto [from, to] = AnyOf(graph_.edges, random_);
      auto get = AboutList<v1::GetAssociationsRequest>(Name(from), edges);
      get.add_id2s()->set_user(Name(finds ? to : user));
      Send(std::move(get), call, done);
    } else if (call == kAssocCount) {
      Send(AboutList<v1::CountAssociationsRequest>(Name(user), type), call, done);
    } else {
      auto list = AboutList<v1::ListAssociationsRequest>(Name(user), type);
      list.set_limit(random_.Chance(kRangesOfOne) ? 1 : kUsualRangeLimit);
      if (call == kAssocTimeRange) list.mutable_time()->set_max(WallMillisNow());
      Send(std::move(list), call, done);
    }
  }

  void Write(TaoCall call, Done done) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    if (call == kAssocAdd) return AddLike(done);
    if (call == kObjAdd) return AddSpareObject(done);
    if (call == kObjUpdate) {
      v1::UpdateObjectRequest update;
      SetAnyObject(*update.mutable_id());
      (*update.mutable_set_fields())[kTextFieldName] = RandomText(random_, kTaoObjectBytes);
      return Send(std::move(update), call, done);
    }
    if (call == kObjDelete) {
      v1::DeleteObjectRequest erase;
      *erase.mutable_id() = std::move(objects_.back());
      objects_.pop_back();
      return Send(std::move(erase), call, done);
    }
    const auto [from, to] = likes_.back();
    likes_.pop_back();
    if (call == kAssocDel) {
      return Send(AboutEdge<v1::DeleteAssociationRequest>(Name(from), kTaoTypes[0], Name(to)), call,
                  done);
    }
    auto change = AboutEdge<v1::ChangeAssociationTypeRequest>(Name(from), kTaoTypes[0], Name(to));
    change.set_new_type(kTaoTypes[1]);
    Send(std::move(change), call, done);
  }

  void AddLike(Done done) {
    const graphfile::Edge edge{AnyUser(), AnyUser()};
    auto add =
        AboutEdge<v1::AddAssociationRequest>(Name(edge.first), kTaoTypes[0], Name(edge.second));
    if (random_.Chance(kAssociationsWithData)) {
      (*add.mutable_fields())[kTextFieldName] = RandomText(random_, kTaoAssociationBytes);
    }
    client_.CallBorrowed(std::move(add), [=, this](const Status& status, const auto& added) {
      if (added.created()) {
        const MutexLock lock(mutex_);
        likes_.push_back(edge);
      }
      done(status, kAssocAdd);
    });
  }

  void AddSpareObject(Done done) {
    client_.CallBorrowed(Adding(AnyUser()), [=, this](const Status& status, const auto& added) {
      if (status.ok()) {
        const MutexLock lock(mutex_);
        objects_.push_back(added.id());
      }
      done(status, kObjAdd);
    });
  }

  Client& client_;
  const Graph& graph_;
  const WeightedChoice choice_;
  Random random_;
  std::vector<uint64_t> items_;

  Mutex mutex_;
  // What the run has added, and has not yet changed or deleted.
  std::vector<graphfile::Edge> likes_ ABSL_GUARDED_BY(mutex_);
  std::vector<v1::ObjectId> objects_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace

StatusOr<Report> CompareTao(const std::vector<std::string>& systems, const SystemOptions& servers,
                            const TaoOptions& options) {
  KITH_ASSIGN_OR_RETURN(const Graph graph, MakeGraph(options.graph, options.timing.seed));
  if (graph.edges.empty()) return FailedPrecondition("the graph has no edges");
  std::vector<std::string> names(kTaoShares.size());
  std::ranges::transform(kTaoShares, names.begin(), &TaoShare::name);
  Report report{{{"users", uint64_t{graph.users.size()}}, {"write_share", options.write_share}},
                {{"systems", /*labels=*/3, UsualCharts()}, {"operations"}}};
  KITH_RETURN_IF_ERROR(
      ForEachSystem(systems, servers, [&](const std::string& name, System& system) -> Status {
        auto& cluster = dynamic_cast<KithCluster&>(system);
        KITH_RETURN_IF_ERROR(cluster.Import(graph));
        TaoLoad load(cluster.client(), graph, options);
        KITH_RETURN_IF_ERROR(load.Load());
        for (const Pace& pace : PacesOf(options.timing)) {
          const Measured measured = WarmUpAndMeasure(
              options.timing, pace, cluster.Processes(),
              [&](uint64_t /*index*/, Done done) { load.Start(done); }, report);
          Figures& row = report.tables[0].rows.emplace_back(Figures{{"name", name}});
          Append(row, pace.Labels());
          AddKindRows(row, measured.loop.kinds, names, report.tables[1]);
          Append(row, measured.figures);
        }
        return OkStatus();
      }));
  KeepMedianRates(report);
  return report;
}

}  // namespace kith::bench
