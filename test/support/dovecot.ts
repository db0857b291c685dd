import { execFileSync } from 'node:child_process';
import { chmodSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { createLoopbackCertificate } from '../../src/demo/certificate.js';
import { freePort, startDaemon, tempDirectory } from './processes.js';

/** Any user name logs in with this, and gets an empty account. */
export const PASSWORD = 'secret';

export interface DovecotInfo {
  imapsPort: number;
  starttlsPort: number;
  caFile: string;
  logFile: string;
}

function identity(): { user: string; group: string; settings: string } {
  const user = process.getuid?.() === 0 ? 'nobody' : userInfo().username;
  const group = execFileSync('id', ['-gn', user], { encoding: 'utf8' }).trim();
  const asSelf = `default_login_user = ${user}\ndefault_internal_user = ${user}\ndefault_internal_group = ${group}`;
  return { user, group, settings: user === 'nobody' ? '' : asSelf };
}

/** A throw-away Dovecot 2.3. `moreSettings` come last, and so win. */
export async function startDovecot(
  moreSettings = '',
  passdb = `driver = static\n  args = nodelay=y password=${PASSWORD}`,
) {
  const directory = tempDirectory('dovecot');
  const path = (name: string) => join(directory, name);
  const [imapsPort, starttlsPort] = [await freePort(), await freePort()];
  const { cert, key } = await createLoopbackCertificate();
  const { user, group, settings } = identity();
  writeFileSync(path('cert.pem'), cert);
  writeFileSync(path('key.pem'), key);
  mkdirSync(path('homes'));
  chmodSync(path('homes'), 0o777);
  writeFileSync(
    path('dovecot.conf'),
    `${settings}
protocols = imap
listen = 127.0.0.1
base_dir = ${path('run')}
state_dir = ${path('state')}
log_path = ${path('log')}

ssl = required
ssl_cert = <${path('cert.pem')}
ssl_key = <${path('key.pem')}
service imap-login {
  inet_listener imaps {
    port = ${imapsPort}
  }
  inet_listener imap {
    port = ${starttlsPort}
  }
  # One login process for all connections is much quicker than one for each.
  service_count = 0
  chroot =
}
service anvil {
  # No growing delay after failed logins: the tests cause many.
  unix_listener anvil-auth-penalty {
    mode = 0
  }
  chroot =
}

auth_mechanisms = plain login cram-md5
auth_failure_delay = 0
auth_username_chars =
passdb {
  ${passdb}
}
userdb {
  driver = static
  args = home=${path('homes')}/%u uid=${user} gid=${group}
}
first_valid_uid = 1
mail_max_userip_connections = 500

mail_location = mdbox:~/mail
mail_fsync = never
mailbox_idle_check_interval = 1s
mail_attribute_dict = file:%h/attributes
mail_plugins = quota
protocol imap {
  mail_plugins = $mail_plugins imap_quota
  imap_metadata = yes
}
plugin {
  quota = count:User quota
  quota_vsizes = yes
  quota_rule = *:storage=8G
}
namespace inbox {
  separator = /
  inbox = yes
}
${moreSettings}
`,
  );
  const start = () => startDaemon('dovecot', ['-F', '-c', path('dovecot.conf')], imapsPort);
  let daemon = await start();
  return {
    imapsPort,
    starttlsPort,
    directory,
    caFile: path('cert.pem'),
    logFile: path('log'),
    async restart() {
      await daemon.stop();
      daemon = await start();
    },
    async stop() {
      await daemon.stop();
      rmSync(directory, { recursive: true, force: true, maxRetries: 5 });
    },
  };
}
