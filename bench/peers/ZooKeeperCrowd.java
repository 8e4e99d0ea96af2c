// One process of a crowd of Curator clients, each with a connection, a session of 10 s and a lock.
// Usage: ZooKeeperCrowd ENDPOINTS COUNT
// It prints a line once all hold, and answers each line of its input with how many have lost their session.
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.curator.framework.CuratorFramework;
import org.apache.curator.framework.CuratorFrameworkFactory;
import org.apache.curator.framework.recipes.locks.InterProcessMutex;
import org.apache.curator.framework.state.ConnectionState;
import org.apache.curator.retry.RetryNTimes;

public class ZooKeeperCrowd {
  public static void main(String[] args) throws Exception {
    Set<CuratorFramework> lost = ConcurrentHashMap.newKeySet();
    for (int i = 0; i < Integer.parseInt(args[1]); i++) {
      CuratorFramework client = CuratorFrameworkFactory.newClient(args[0], 10_000, 10_000, new RetryNTimes(2000, 5));
      client.getConnectionStateListenable().addListener((which, state) -> {
        if (state == ConnectionState.LOST) lost.add(which);
      });
      client.start();
      new InterProcessMutex(client, "/crowd/" + ProcessHandle.current().pid() + "/" + i).acquire();
    }
    System.out.println(0);
    BufferedReader input = new BufferedReader(new InputStreamReader(System.in));
    while (input.readLine() != null) System.out.println(lost.size());
    System.exit(0);
  }
}
