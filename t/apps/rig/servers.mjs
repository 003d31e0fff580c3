// The web server and PHP that applications run on.
import { freePort } from './site.mjs'

/** @typedef {import('./site.mjs').Site} Site */

/** @param {Site} site @param {string} server the inside of its `server` block */
export async function startNginx(site, server) {
  const port = await freePort()
  const uses = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
  const file = site.write(
    'nginx.conf',
    `daemon off; master_process off; pid ${site.path('nginx.pid')};
events {}
http {
  include /etc/nginx/mime.types;
  ${uses.map((use) => `${use}_temp_path ${site.path(`nginx-${use}`)};`).join(' ')}
  log_format short '$status $request_uri';
  log_format sent '$body_bytes_sent';
  access_log ${site.path('access.log')} short;
  client_max_body_size 0;
  server { listen 127.0.0.1:${port}; ${server} }
}`
  )
  await site.serve(['nginx', '-e', 'stderr', '-c', file], port)
  return port
}

/**
 * Serves a folder with nginx and PHP-FPM. Its index.php gets the paths that are no file.
 * @param {Site} site
 * @param {string} folder
 * @param {Record<string, string>} env
 */
export async function startPhp(site, folder, env = {}) {
  const socket = site.path('php.sock')
  const file = site.write(
    'php-fpm.conf',
    `[global]
error_log = ${site.path('php.log')}
[site]
listen = ${socket}
pm = static
pm.max_children = 3
clear_env = no
php_admin_value[session.save_path] = ${site.folder}
php_admin_value[sendmail_path] = /bin/true
`
  )
  await site.serve(['php-fpm8.2', '--nodaemonize', '--allow-to-run-as-root', '--fpm-config', file], socket, { env })
  // Debian's fastcgi_params drops the port from the host.
  return startNginx(
    site,
    `root ${folder}; index index.php;
    location / { try_files $uri $uri/ /index.php$is_args$args; }
    location ~ \\.php$ {
      include /etc/nginx/fastcgi_params;
      fastcgi_param HTTP_HOST $http_host;
      fastcgi_param SCRIPT_FILENAME $request_filename;
      fastcgi_pass unix:${socket};
    }`
  )
}
